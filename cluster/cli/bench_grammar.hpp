#pragma once

#include "cluster/cli/clone_grammar.hpp"

namespace regrow::cli {

void add_bench_command(const Grammar& grammar);

}  // namespace regrow::cli
