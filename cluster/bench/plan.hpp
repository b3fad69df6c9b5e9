#pragma once

#include "cluster/bench/experiment.hpp"

namespace regrow::bench {

// What the options ask for.
struct Plan {
  // Refuses names and settings that it does not know, and settings that belong to the benchmark.
  static Result<Plan> make(const Options& options);

  std::vector<Experiment> experiments;
  std::vector<Trial> trials;  // Each once, however many experiments it serves.
};

}  // namespace regrow::bench
