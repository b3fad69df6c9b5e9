#pragma once

#include "cluster/bench/experiments/measurement.hpp"
#include "cluster/bench/results/trace.hpp"

namespace regrow::bench {

// What a trial observed before, during and after the loss of a data file. The figures are computed from it
// afterwards. A control has such a record too, of a loss that did not happen.
struct LossRecord {
  // The counters at one time. None of them ever falls, not even when another node takes over.
  struct Reading {
    Instant at;
    std::uint64_t page_reads = 0;
    std::uint64_t misses_served = 0;
    double restored_share = 0;
    std::uint64_t commits = 0;
  };

  // Whether the readings end with a whole `window` after the restore that has nearly the usual throughput.
  bool ends_at_usual_rate(Seconds window) const;

  // These add figures and curves to the measurement.
  void describe_page_reads(Measurement& measurement) const;
  void describe_restore(Measurement& measurement) const;
  void describe_clients(const Trace& trace, Measurement& measurement) const;
  void describe_failover(const Trace& trace, Measurement& measurement) const;

  // The time that gives the usual throughput, and the time in which the loss may have cost something.
  Period before() const { return {whole.begin, restore.begin}; }
  Period followed() const { return {restore.begin, whole.end}; }

  std::uint64_t data_bytes = 0;
  Period whole;     // From when the pool is warm, until throughput is back or the trial gives up.
  Period restore;   // From the loss until the restore's end, or the trial's limit.
  Instant noticed;  // No transaction that began from here on can have used the lost file.
  bool is_complete = false;
  std::vector<Reading> readings;
};

// The time that a restore had spent on work that a kill has undone. `progress` has the share that was
// restored (y) at each time (x, in seconds), and ends at the kill. The restarted node has the share `kept`.
Seconds progress_lost(std::span<const Point> progress, double kept);

}  // namespace regrow::bench
