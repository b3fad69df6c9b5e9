#pragma once

#include "cluster/cli/clone_grammar.hpp"

namespace regrow::cli {

// import and export.
void add_transfer_commands(const Grammar& grammar);

}  // namespace regrow::cli
