#include "cluster/tpcc/recorder.hpp"

#include <algorithm>
#include <bit>

namespace regrow::tpcc {
namespace {

// Each doubling of the latency has this many buckets.
constexpr std::uint64_t kSteps = 128;

std::size_t bucket_of(std::uint64_t micros) {
  const auto shift = std::bit_width(micros / (2 * kSteps));
  return shift * kSteps + (micros >> shift);
}

std::uint64_t largest_in(std::size_t bucket) {
  const std::uint64_t shift = std::max<std::uint64_t>(bucket / kSteps, 1) - 1;
  return ((bucket - shift * kSteps + 1) << shift) - 1;
}

double in_ms(Elapsed time) { return std::chrono::duration<double, std::milli>(time).count(); }

}  // namespace

void LatencyHistogram::add(Elapsed latency) {
  const auto micros = static_cast<std::uint64_t>(latency.count());
  const std::size_t bucket = bucket_of(micros);
  if (bucket >= buckets_.size()) buckets_.resize(bucket + 1);
  ++buckets_[bucket];
  ++count_;
  max_us_ = std::max(max_us_, micros);
}

double LatencyHistogram::percentile_ms(std::uint64_t percent) const {
  std::uint64_t seen = 0;
  for (std::size_t bucket = 0; bucket < buckets_.size(); ++bucket) {
    seen += buckets_[bucket];
    if (seen * 100 >= count_ * percent) return in_ms(Elapsed(std::min(largest_in(bucket), max_us_)));
  }
  return 0;
}

Latency LatencyHistogram::summary() const {
  return {percentile_ms(50), percentile_ms(99), in_ms(Elapsed(max_us_))};
}

Recorder::Recorder(std::int64_t start_unix_ms, std::function<void(const TimelineRow&)> on_interval)
    : on_interval_(std::move(on_interval)), row_{start_unix_ms} {}

void Recorder::committed(TransactionType type, Elapsed began, Elapsed now) {
  ended(began, now);
  end_gap(now);
  count(type, &TransactionCounts::committed);
  ++row_.commits;
}

void Recorder::rolled_back(TransactionType type, Elapsed began, Elapsed now) {
  ended(began, now);
  count(type, &TransactionCounts::rolled_back);
}

void Recorder::failed(TransactionType type, const Error& error, Elapsed began, Elapsed now) {
  ended(began, now);
  count(type, &TransactionCounts::errors);
  ++row_.errors;
  row_.last_error = error.message;
  const bool writes = type != TransactionType::order_status && type != TransactionType::stock_level;
  if (writes && error.code == Errc::commit_unknown) count(type, &TransactionCounts::unknown);

  auto& messages = result_.first_errors;
  if (messages.size() < kMaxReportedMessages &&
      std::find(messages.begin(), messages.end(), error.message) == messages.end()) {
    messages.push_back(error.message);
  }
}

void Recorder::advance(Elapsed now) {
  while (now > row_end_) end_row();
}

RunResult Recorder::finish(Elapsed now) {
  advance(now);
  end_row();
  end_gap(now);
  result_.latency = latencies_.summary();
  result_.seconds = std::chrono::duration<double>(now).count();
  const auto rate = [&](const TransactionCounts& counts) {
    return now.count() == 0 ? 0
                            : static_cast<double>(counts.committed + counts.rolled_back) / result_.seconds;
  };
  result_.tps = rate(result_.total);
  result_.tpm_c = 60 * rate(result_.by_type[static_cast<std::size_t>(TransactionType::new_order)]);
  return std::move(result_);
}

void Recorder::count(TransactionType type, std::uint64_t TransactionCounts::*counter) {
  ++(result_.total.*counter);
  ++(result_.by_type[static_cast<std::size_t>(type)].*counter);
}

void Recorder::ended(Elapsed began, Elapsed now) {
  REGROW_ASSERT(began <= now);
  advance(now);
  latencies_.add(now - began);
  row_.max_latency_ms = std::max(row_.max_latency_ms, in_ms(now - began));
}

void Recorder::end_gap(Elapsed now) {
  result_.longest_gap_ms = std::max(result_.longest_gap_ms, in_ms(now - last_commit_));
  last_commit_ = now;
}

void Recorder::end_row() {
  result_.timeline.push_back(row_);
  if (on_interval_) on_interval_(row_);
  row_ = {row_.unix_ms + kTimelineInterval.count()};
  row_end_ += kTimelineInterval;
}

}  // namespace regrow::tpcc
