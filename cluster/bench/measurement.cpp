#include "cluster/bench/measurement.hpp"

#include <array>

namespace regrow::bench {
namespace {

constexpr Quantity kCommits{"Commits per second"};
constexpr Quantity kMilliseconds{"Milliseconds", Scale::logarithmic};
constexpr Quantity kSeconds{"Seconds"};
constexpr Quantity kBandwidth{"MB per second"};
constexpr Quantity kOneCore{"% of one core"};
constexpr Quantity kSinceLoss{"Seconds since the loss"};

// These three are in the order of their enumerations.
constexpr auto kFigures = std::to_array<FigureInfo>({
    {"tps", kCommits},
    {"best_clients", {"Clients"}},
    {"cpu_percent", kOneCore},
    {"cpu_us_per_commit", {"Microseconds of CPU per commit"}},
    {"archiver_cpu_percent", kOneCore},
    {"tps_before", kCommits},
    {"tps_during", kCommits},
    {"worst_second_tps", kCommits},
    {"worst_second_percent", {"% of the throughput before the loss"}},
    {"mean_ms", kMilliseconds},
    {"p50_ms", kMilliseconds},
    {"p99_ms", kMilliseconds},
    {"slowest_ms", kMilliseconds},
    {"longest_pause_ms", kMilliseconds},
    {"noticed_ms", kMilliseconds},
    {"first_commit_ms", kMilliseconds},
    {"restore_s", kSeconds},
    {"restore_mb_per_s", kBandwidth},
    {"misses_served", {"Pages"}},
    {"link_cpu_percent", kOneCore},
    {"copy_s", kSeconds},
    {"replay_s", kSeconds},
});
static_assert(kFigures.size() == static_cast<std::size_t>(Figure::replay_s) + 1);

constexpr auto kCurves = std::to_array<CurveInfo>({
    {"commits_per_s", kSinceLoss, kCommits, true},
    {"page_reads_per_s", kSinceLoss, {"Pages per second"}, true},
    {"mean_latency_ms", kSinceLoss, kMilliseconds, true},
    {"latency_tail",
     {"Latency in milliseconds", Scale::logarithmic},
     {"% as slow or slower", Scale::logarithmic}},
    {"restore_mb_per_s", kSinceLoss, kBandwidth, true},
    {"tps_by_clients", {"Clients"}, kCommits},
});
static_assert(kCurves.size() == static_cast<std::size_t>(Curve::tps_by_clients) + 1);

constexpr auto kConditions = std::to_array<std::string_view>(
    {"warehouses", "records", "clients", "data_bytes", "pool_bytes", "backup_bytes", "log_bytes_to_replay",
     "runs_to_replay", "work_transactions", "warm_up_s", "warm_up_read_bytes", "commits_checked"});
static_assert(kConditions.size() == static_cast<std::size_t>(Condition::commits_checked) + 1);

}  // namespace

FigureInfo info_of(Figure figure) { return kFigures.at(static_cast<std::size_t>(figure)); }
CurveInfo info_of(Curve curve) { return kCurves.at(static_cast<std::size_t>(curve)); }
std::string_view name_of(Condition condition) { return kConditions.at(static_cast<std::size_t>(condition)); }

std::optional<double> Measurement::find(Figure figure) const {
  const auto found = figures.find(figure);
  if (found == figures.end() || !problems.empty()) return std::nullopt;
  return found->second;
}

}  // namespace regrow::bench
