#pragma once

#include "cluster/bench/experiments/measurement.hpp"
#include "cluster/bench/trials/starting_state.hpp"

namespace regrow::bench {

// Makes the trial's starting state, unless the workspace has kept that state.
Status prepare_trial(const Trial& trial, const Options& options, const Workspace& workspace);

// Runs the trial once, and removes its files. Whatever goes wrong becomes one of the measurement's problems.
// Trials share a folder, so only one trial may run at a time.
Measurement run_trial(const Trial& trial, const Options& options, const Workspace& workspace);

}  // namespace regrow::bench
