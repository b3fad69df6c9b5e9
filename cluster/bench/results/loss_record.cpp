#include "cluster/bench/results/loss_record.hpp"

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

void LossRecord::describe_restore(Measurement& measurement) const {
  const double megabytes = static_cast<double>(data_bytes) / 1e6;
  std::vector<Point> reads;
  std::vector<Point> restored;
  double restored_share = 0;
  for (const Reading& reading : readings) {
    const double since_loss = Seconds(reading.at - restore.begin).count();
    reads.push_back({since_loss, static_cast<double>(reading.page_reads + reading.misses_served)});
    if (reading.at > restore.end) continue;
    restored_share = reading.restored_share;
    restored.push_back({since_loss, restored_share * megabytes});
  }
  measurement.curves[curve::kPageReads] = rates_of(reads, step_of(whole).count());
  measurement.curves[curve::kRestoreRate] = rates_of(restored, 2 * step_of(whole).count());

  auto& figures = measurement.figures;
  measurement.is_cut_short = !is_complete;
  if (is_complete) figures[figure::kRestoreS] = restore.length().count();
  figures[figure::kRestoreMbPerS] = restored_share * megabytes / restore.length().count();
  figures[figure::kNoticedMs] = in_ms(noticed - restore.begin);
  figures[figure::kMissesServed] =
      static_cast<double>(readings.back().misses_served - readings.front().misses_served);
}

void LossRecord::describe_clients(const Trace& trace, Measurement& measurement) const {
  const Period before{whole.begin, restore.begin};
  const std::vector<double> latencies = trace.latencies(restore);
  const double tps_before = trace.commits_per_second(before);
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
  figures[figure::kSlowestMs] = latencies.back();
  figures[figure::kLongestPauseMs] = in_ms(trace.longest_pause(restore));
  const auto worst = static_cast<double>(trace.worst_second(restore));
  figures[figure::kWorstSecondTps] = worst;
  figures[figure::kWorstSecondPercent] = 100 * worst / tps_before;
  if (const std::optional<Instant> first = trace.first_commit_begun_after(noticed))
    figures[figure::kFirstCommitMs] = in_ms(*first - restore.begin);

  measurement.curves[curve::kCommitRate] = trace.commit_rates(whole, restore.begin, step_of(whole));
  measurement.curves[curve::kMeanLatency] = trace.mean_latencies(whole, restore.begin, step_of(whole));
  measurement.curves[curve::kLatencyTail] = tail_of(latencies);
}

}  // namespace regrow::bench
