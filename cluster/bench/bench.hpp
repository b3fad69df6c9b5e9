#pragma once

#include "cluster/bench/options.hpp"
#include "cluster/cli/commands.hpp"

namespace regrow::bench {

// `regrow bench`. The outcome is negative if a trial or its check failed. A missed target does not change it.
cli::Outcome run(const Options& options);

}  // namespace regrow::bench
