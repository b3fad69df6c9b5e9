#pragma once

#include "cluster/cli/clone_grammar.hpp"

namespace regrow::cli {

// `regrow shell`: runs the commands on standard input, with a prompt if that is a terminal. `program` is the
// command line's grammar.
Outcome shell(const Cluster& cluster, const CLI::App& program);

}  // namespace regrow::cli
