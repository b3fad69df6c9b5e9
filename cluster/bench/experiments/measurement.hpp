#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "cluster/bench/charts/chart.hpp"

namespace regrow::bench {

// A number that a trial measures. docs/benchmarks.md defines each figure.
struct Figure {
  bool operator<(const Figure& other) const { return order < other.order; }

  int order = 0;  // Identifies the figure, and gives its place in a report.
  std::string_view name;
  Quantity quantity;
};

// A series of points that a trial measures.
struct Curve {
  bool operator<(const Curve& other) const { return order < other.order; }

  int order = 0;  // Identifies the curve, and gives its place in a report.
  std::string_view name;
  Quantity x;
  Quantity y;
  bool is_over_time = false;  // x is in seconds from the loss.
};

inline constexpr Quantity kCommits{"Commits per second"};
inline constexpr Quantity kMilliseconds{"Milliseconds", Scale::logarithmic};
inline constexpr Quantity kSeconds{"Seconds"};
inline constexpr Quantity kBandwidth{"MB per second"};
inline constexpr Quantity kOneCore{"% of one core"};
inline constexpr Quantity kSinceLoss{"Seconds since the loss"};

namespace figure {
inline constexpr Figure kTps{1, "tps", kCommits};
inline constexpr Figure kBestClients{2, "best_clients", {"Clients"}};
inline constexpr Figure kCpuPercent{3, "cpu_percent", kOneCore};
inline constexpr Figure kCpuUsPerCommit{4, "cpu_us_per_commit", {"Microseconds of CPU per commit"}};
inline constexpr Figure kArchiverCpuPercent{5, "archiver_cpu_percent", kOneCore};
inline constexpr Figure kTpsBefore{6, "tps_before", kCommits};
inline constexpr Figure kTpsDuring{7, "tps_during", kCommits};
inline constexpr Figure kWorstSecondTps{8, "worst_second_tps", kCommits};
inline constexpr Figure kWorstSecondPercent{
    9, "worst_second_percent", {"% of the throughput before the loss"}};
inline constexpr Figure kMeanMs{10, "mean_ms", kMilliseconds};
inline constexpr Figure kP50Ms{11, "p50_ms", kMilliseconds};
inline constexpr Figure kP99Ms{12, "p99_ms", kMilliseconds};
inline constexpr Figure kSlowestMs{13, "slowest_ms", kMilliseconds};
inline constexpr Figure kLongestPauseMs{14, "longest_pause_ms", kMilliseconds};
inline constexpr Figure kNoticedMs{15, "noticed_ms", kMilliseconds};
inline constexpr Figure kFirstCommitMs{16, "first_commit_ms", kMilliseconds};
inline constexpr Figure kRestoreS{17, "restore_s", kSeconds};
inline constexpr Figure kRestoreMbPerS{18, "restore_mb_per_s", kBandwidth};
inline constexpr Figure kMissesServed{19, "misses_served", {"Pages"}};
inline constexpr Figure kLinkCpuPercent{20, "link_cpu_percent", kOneCore};
inline constexpr Figure kCopyS{21, "copy_s", kSeconds};
inline constexpr Figure kReplayS{22, "replay_s", kSeconds};
inline constexpr Figure kWorkLostS{23, "work_lost_s", {"Seconds of the usual throughput"}};
inline constexpr Figure kFollowedS{24, "followed_s", kSeconds};
inline constexpr Figure kBackTo70S{25, "back_to_70_percent_s", kSeconds};
inline constexpr Figure kProgressLostS{26, "progress_lost_s", kSeconds};
inline constexpr Figure kLogToReplayMb{27, "log_to_replay_mb", {"MB"}};
}  // namespace figure

namespace curve {
inline constexpr Curve kCommitRate{1, "commits_per_s", kSinceLoss, kCommits, true};
inline constexpr Curve kPageReads{2, "page_reads_per_s", kSinceLoss, {"Pages per second"}, true};
inline constexpr Curve kMeanLatency{3, "mean_latency_ms", kSinceLoss, kMilliseconds, true};
inline constexpr Curve kLatencyTail{4,
                                    "latency_tail",
                                    {"Latency in milliseconds", Scale::logarithmic},
                                    {"% as slow or slower", Scale::logarithmic}};
inline constexpr Curve kRestoreRate{5, "restore_mb_per_s", kSinceLoss, kBandwidth, true};
inline constexpr Curve kTpsByClients{6, "tps_by_clients", {"Clients"}, kCommits};
}  // namespace curve

// A fact about the circumstances of a trial, which the report gives beside the figures.
enum class Condition : std::uint8_t {
  warehouses,
  records,
  clients,
  data_bytes,
  pool_bytes,
  backup_bytes,
  runs_to_replay,
  work_transactions,
  warm_up_s,
  warm_up_read_bytes,
  set_up_s,
  check_s,
  commits_checked,
};

std::string_view name_of(Condition condition);

// The results of one trial in one round.
struct Measurement {
  // Nothing if the figure was not measured, or if the trial had a problem.
  std::optional<double> find(Figure figure) const;
  // Adds the throughput at one number of clients to the curve. The figures of the fastest run become the
  // trial's.
  void add_steady_run(int clients, const std::map<Figure, double>& run);

  template <class Number>
  void note(Condition condition, Number value) {
    conditions[condition] = static_cast<double>(value);
  }

  std::map<Figure, double> figures;
  std::map<Condition, double> conditions;
  std::map<Curve, std::vector<Point>> curves;
  std::vector<std::string> settings;
  std::optional<bool> direct_io;
  bool is_cut_short = false;  // The trial ended before the restore did, or before throughput was back.
  std::vector<std::string> problems;  // If there is any problem, the figures are not used.
};

}  // namespace regrow::bench
