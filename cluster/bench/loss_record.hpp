#pragma once

#include "cluster/bench/measurement.hpp"
#include "cluster/bench/trace.hpp"

namespace regrow::bench {

// What was seen around the loss of a data file, and the figures that follow from it.
struct LossRecord {
  // The node's totals at one time.
  struct Reading {
    Instant at;
    std::uint64_t page_reads = 0;
    std::uint64_t misses_served = 0;
    double restored_share = 0;
  };

  void describe_restore(Measurement& measurement) const;
  void describe_clients(const Trace& trace, Measurement& measurement) const;

  std::uint64_t data_bytes = 0;
  Period whole;     // It begins once the pool is warm.
  Period restore;   // From the loss, until the restore was complete or the trial gave up on it.
  Instant noticed;  // By when the node had given up the file.
  bool is_complete = false;
  std::vector<Reading> readings;
};

}  // namespace regrow::bench
