#pragma once

#include "cluster/bench/measurement.hpp"
#include "cluster/bench/state.hpp"

namespace regrow::bench {

// Runs trials, one at a time. Both arguments must outlive it.
class Laboratory {
 public:
  Laboratory(const Options& options, const Workspace& workspace) : options_(options), workspace_(workspace) {}

  // Makes the trial's starting state, unless the workspace has it.
  Status prepare(const Trial& trial) const;
  // Whatever goes wrong is one of the measurement's problems.
  Measurement run(const Trial& trial) const;

 private:
  Status measure(const Trial& trial, const Site& site, Measurement& measurement) const;
  Status measure_regrow(const Trial& trial, const State& state, const Site& site,
                        Measurement& measurement) const;
  void save_logs(const Trial& trial, const Site& site) const;

  const Options& options_;
  const Workspace& workspace_;
};

}  // namespace regrow::bench
