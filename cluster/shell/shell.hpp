#pragma once

#include "cluster/shell/grammar.hpp"

namespace regrow::cli {

// `regrow shell`: runs the commands on standard input, with a prompt if standard input is a terminal.
Outcome shell(const Cluster& cluster, const ShellGrammar& grammar);

}  // namespace regrow::cli
