#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "cluster/bench/chart.hpp"

namespace regrow::bench {

// docs/benchmarks.md defines these.
enum class Figure : std::uint8_t {
  tps,
  best_clients,
  cpu_percent,
  cpu_us_per_commit,
  archiver_cpu_percent,
  tps_before,
  tps_during,
  worst_second_tps,
  worst_second_percent,
  mean_ms,
  p50_ms,
  p99_ms,
  slowest_ms,
  longest_pause_ms,
  noticed_ms,
  first_commit_ms,
  restore_s,
  restore_mb_per_s,
  misses_served,
  link_cpu_percent,
  copy_s,
  replay_s,
};

enum class Condition : std::uint8_t {
  warehouses,
  records,
  clients,
  data_bytes,
  pool_bytes,
  backup_bytes,
  log_bytes_to_replay,
  runs_to_replay,
  work_transactions,
  warm_up_s,
  warm_up_read_bytes,
  commits_checked,
};

enum class Curve : std::uint8_t {
  commits,
  page_reads,
  mean_latency,
  latency_tail,
  bandwidth,
  tps_by_clients
};

struct FigureInfo {
  std::string_view name;
  Quantity quantity;
};

struct CurveInfo {
  std::string_view name;
  Quantity x;
  Quantity y;
  bool is_over_time = false;  // x is in seconds from the loss.
};

FigureInfo info_of(Figure figure);
CurveInfo info_of(Curve curve);
std::string_view name_of(Condition condition);

// What one trial gave.
struct Measurement {
  std::optional<double> find(Figure figure) const;
  template <class Number>
  void note(Condition condition, Number value) {
    conditions[condition] = static_cast<double>(value);
  }

  std::map<Figure, double> figures;
  std::map<Condition, double> conditions;
  std::map<Curve, std::vector<Point>> curves;
  std::vector<std::string> settings;
  std::optional<bool> direct_io;
  bool is_cut_short = false;          // It ended before the restore did.
  std::vector<std::string> problems;  // With any, its figures count for nothing.
};

}  // namespace regrow::bench
