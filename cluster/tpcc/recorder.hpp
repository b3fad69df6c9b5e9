#pragma once

#include "cluster/tpcc/tpcc.hpp"

namespace regrow::tpcc {

// Time since the start of a run.
using Elapsed = std::chrono::microseconds;

// A histogram of latencies, whose memory does not grow with their number. A percentile is at most 1% too
// high.
class LatencyHistogram {
 public:
  void add(Elapsed latency);
  Latency summary() const;

 private:
  double percentile_ms(std::uint64_t percent) const;

  std::vector<std::uint64_t> buckets_;
  std::uint64_t count_ = 0;
  std::uint64_t max_us_ = 0;
};

// Builds a run's result from its events. The run's driver owns it. It reads no clock: the caller gives `now`,
// which must never go back.
class Recorder {
 public:
  Recorder(std::int64_t start_unix_ms, std::function<void(const TimelineRow&)> on_interval);

  void committed(TransactionType type, Elapsed began, Elapsed now);
  void rolled_back(TransactionType type, Elapsed began, Elapsed now);
  void failed(TransactionType type, const Error& error, Elapsed began, Elapsed now);
  void retried(TransactionType type, Errc cause) {
    count(type,
          cause == Errc::deadlock ? &TransactionCounts::deadlock_retries : &TransactionCounts::other_retries);
  }

  // Ends the rows of the timeline that lie before `now`.
  void advance(Elapsed now);

  // Ends the last row, which may be short. Call it once.
  RunResult finish(Elapsed now);

 private:
  void count(TransactionType type, std::uint64_t TransactionCounts::*counter);
  void ended(Elapsed began, Elapsed now);
  void end_gap(Elapsed now);
  void end_row();

  std::function<void(const TimelineRow&)> on_interval_;
  RunResult result_;
  TimelineRow row_;
  Elapsed row_end_ = kTimelineInterval;
  Elapsed last_commit_{0};
  LatencyHistogram latencies_;
};

}  // namespace regrow::tpcc
