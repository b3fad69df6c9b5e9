#pragma once

#include "tests/sim/faults/stage.hpp"

namespace regrow::sim {

// Clones a random past point of a settled cluster, while the load goes on. The clone must hold what the model
// held then, and keep what is written to it through faults. Once it is dropped, nothing of it may be left.
void clone_the_past(Stage& stage);

}  // namespace regrow::sim
