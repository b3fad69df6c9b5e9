#include "cluster/bench/results/loss_record.hpp"

#include <algorithm>
#include <numeric>

namespace regrow::bench {
namespace {

double in_ms(Seconds time) { return 1000 * time.count(); }

double mean_of(const std::vector<double>& values) {
  return std::accumulate(values.begin(), values.end(), 0.0) / static_cast<double>(values.size());
}

Seconds step_of(Period period) {
  constexpr double kMostPoints = 120;
  constexpr double kLeastStep = 0.1;
  return Seconds(round_step(std::max(period.length().count() / kMostPoints, kLeastStep)));
}

}  // namespace

// The sum of work lost includes this window. If it ended where the window begins, it would leave out exactly
// the seconds that noise had favoured.
bool LossRecord::ends_at_usual_rate(Seconds window) const {
  constexpr double kNearly = 0.95;
  const Instant now = readings.back().at;
  if (now - restore.end < window) return false;
  std::vector<Point> totals;
  totals.reserve(readings.size());
  for (const Reading& reading : readings)
    totals.push_back({Seconds(reading.at - whole.begin).count(), static_cast<double>(reading.commits)});
  const auto rate_in = [&](Period period) {
    return (interpolate(totals, Seconds(period.end - whole.begin).count()) -
            interpolate(totals, Seconds(period.begin - whole.begin).count())) /
           period.length().count();
  };
  return rate_in({after(now, -window), now}) >= kNearly * rate_in(before());
}

void LossRecord::describe_page_reads(Measurement& measurement) const {
  std::vector<Point> reads;
  reads.reserve(readings.size());
  for (const Reading& reading : readings) {
    reads.push_back({Seconds(reading.at - restore.begin).count(),
                     static_cast<double>(reading.page_reads + reading.misses_served)});
  }
  measurement.curves[curve::kPageReads] = rates_of(reads, step_of(whole).count());
}

void LossRecord::describe_restore(Measurement& measurement) const {
  const double megabytes = static_cast<double>(data_bytes) / 1e6;
  std::vector<Point> restored;
  double restored_share = 0;
  for (const Reading& reading : readings) {
    if (reading.at > restore.end) break;
    restored_share = reading.restored_share;
    restored.push_back({Seconds(reading.at - restore.begin).count(), restored_share * megabytes});
  }
  measurement.curves[curve::kRestoreRate] = rates_of(restored, 2 * step_of(whole).count());

  auto& figures = measurement.figures;
  if (is_complete) figures[figure::kRestoreS] = restore.length().count();
  figures[figure::kRestoreMbPerS] = restored_share * megabytes / restore.length().count();
  figures[figure::kMissesServed] =
      static_cast<double>(readings.back().misses_served - readings.front().misses_served);
}

void LossRecord::describe_clients(const Trace& trace, Measurement& measurement) const {
  const std::vector<double> latencies = trace.latencies(restore);
  const double tps_before = trace.commits_per_second(before());
  if (tps_before == 0 || latencies.empty()) {
    measurement.problems.emplace_back(
        "no transaction ran before the loss, or none after; give more --seconds");
    return;
  }
  auto& figures = measurement.figures;
  figures[figure::kTpsBefore] = tps_before;
  figures[figure::kTpsDuring] = trace.commits_per_second(restore);
  figures[figure::kMeanMs] = mean_of(latencies);
  figures[figure::kP50Ms] = percentile(latencies, 50);
  figures[figure::kP99Ms] = percentile(latencies, 99);
  figures[figure::kSlowestMs] = trace.latencies(followed()).back();
  figures[figure::kLongestPauseMs] = in_ms(trace.longest_pause(followed()));
  figures[figure::kWorkLostS] = trace.work_lost(followed(), tps_before).count();
  figures[figure::kFollowedS] = followed().length().count();
  const auto worst = static_cast<double>(trace.worst_second(followed()));
  figures[figure::kWorstSecondTps] = worst;
  figures[figure::kWorstSecondPercent] = 100 * worst / tps_before;
  if (const std::optional<Instant> first = trace.first_commit_begun_after(noticed))
    figures[figure::kFirstCommitMs] = in_ms(*first - restore.begin);

  measurement.curves[curve::kCommitRate] = trace.commit_rates(whole, restore.begin, step_of(whole));
  measurement.curves[curve::kMeanLatency] = trace.mean_latencies(whole, restore.begin, step_of(whole));
  measurement.curves[curve::kLatencyTail] = tail_of(latencies);
}

void LossRecord::describe_failover(const Trace& trace, Measurement& measurement) const {
  constexpr double kShare = 0.7;
  constexpr Seconds kHold{3};
  const std::optional<Instant> first = trace.first_commit_begun_after(noticed);
  if (!first) {
    measurement.problems.emplace_back("no transaction committed after the failover; see the standby's log");
    return;
  }
  const Instant back = trace.first_holding({*first, std::max(*first, whole.end)},
                                           kShare * trace.commits_per_second(before()), kHold);
  measurement.figures[figure::kBackTo70S] = Seconds(back - *first).count();
}

Seconds progress_lost(std::span<const Point> progress, double kept) {
  const auto undone = std::ranges::find_if(progress, [kept](Point at) { return at.y > kept; });
  if (undone == progress.end()) return Seconds(0);
  // The undone work began after the reading before the first that shows it.
  return Seconds(progress.back().x - (undone == progress.begin() ? undone : undone - 1)->x);
}

}  // namespace regrow::bench
