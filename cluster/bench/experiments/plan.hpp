#pragma once

#include "cluster/bench/experiments/experiment.hpp"

namespace regrow::bench {

// The experiments that the options select, and the trials that those experiments need.
struct Plan {
  // Refuses unknown experiments, variants and settings, and settings that the benchmark must choose itself.
  static Result<Plan> make(const Options& options);

  std::vector<Experiment> experiments;
  std::vector<Trial> trials;  // A trial is listed once, even if several experiments use it.
};

}  // namespace regrow::bench
