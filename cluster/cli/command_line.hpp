#pragma once

#include <functional>

#include "cluster/bench/base/options.hpp"
#include "cluster/terminal/exit.hpp"

namespace regrow::cli {

// What `regrow bench` does once its flags are parsed. Only the program regrow-bench contains the benchmarks.
using BenchAction = std::function<Outcome(const bench::Options&)>;

// Parses the command line of `regrow`, runs the command, and returns the exit status.
int run(int argc, char** argv, const BenchAction& run_bench);

}  // namespace regrow::cli
