#pragma once

#include "cluster/bench/trials/clients.hpp"
#include "cluster/bench/trials/restore_watch.hpp"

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
// Both of the above, with the trial's clients.
Result<std::unique_ptr<Clients>> start_warm_clients(const TrialContext& context);

// Measures a restore after the loss of the data file or of the node, or a control.
Status measure_loss(const TrialContext& context);
// Measures how much of a restore's progress a kill of the node undoes.
Status measure_kills(const TrialContext& context);
// Measures throughput with no failure, at each of the trial's client counts.
Status measure_steady(const TrialContext& context);

}  // namespace regrow::bench
