#pragma once

#include "cluster/bench/experiments/measurement.hpp"
#include "cluster/bench/results/trace.hpp"

namespace regrow::bench {

// What a trial observed before, during and after the loss of a data file. The figures are computed from it
// afterwards.
struct LossRecord {
  // The node's counters at one time.
  struct Reading {
    Instant at;
    std::uint64_t page_reads = 0;
    std::uint64_t misses_served = 0;
    double restored_share = 0;
  };

  // These two add figures and curves to the measurement.
  void describe_restore(Measurement& measurement) const;
  void describe_clients(const Trace& trace, Measurement& measurement) const;

  std::uint64_t data_bytes = 0;
  Period whole;     // The whole observation, which begins once the pool is warm.
  Period restore;   // From the loss until the restore's end, or the trial's limit.
  Instant noticed;  // The first reading at which the node had given up the file.
  bool is_complete = false;
  std::vector<Reading> readings;
};

}  // namespace regrow::bench
