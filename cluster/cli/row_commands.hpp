#pragma once

#include "cluster/cli/commands.hpp"
#include "cluster/shell/row_action.hpp"

namespace regrow::cli {

// Adds put, get, del and scan to the command line or to the shell. Keys in their arguments have the text form
// of key_text.hpp, and values have that of escape.hpp.
void add_row_commands(const AddRowCommand& add);

// Runs a row command for the command line, outside any transaction.
Outcome run_on_node(const Cluster& cluster, const RowAction& action);

}  // namespace regrow::cli
