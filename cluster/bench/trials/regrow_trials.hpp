#pragma once

#include "cluster/bench/trials/clients.hpp"

// The measured parts of the trials that run Regrow.
namespace regrow::bench {

// What a trial works with. The cluster in `bed` has just started on a copy of the trial's starting state.
struct TrialContext {
  const Trial& trial;
  const Options& options;
  const Workload& workload;
  TestBed& bed;
  Measurement& measurement;
};

// Reads all data into the buffer pool, if the trial's pool is large enough for that.
Status fill_pool(const TrialContext& context);
// Waits until the clients have read as many pages as the pool holds, but no longer than the options allow.
Status warm_up(const TrialContext& context, Clients& clients);

// Measures a restore after the loss of the data file, with or without clients.
Status measure_loss(const TrialContext& context);
// Measures throughput with no failure, at each of the trial's client counts.
Status measure_steady(const TrialContext& context);

}  // namespace regrow::bench
