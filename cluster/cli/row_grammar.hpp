#pragma once

#include <functional>

#include "cluster/cli/clone_grammar.hpp"
#include "cluster/cli/row_commands.hpp"

namespace regrow::cli {

using AddRowCommand =
    std::function<CLI::App&(const char* name, const char* summary, const char* examples, RowAction action)>;

// put, get, del and scan. The command line and the shell each say how to add a command.
void add_row_commands(const AddRowCommand& add);

}  // namespace regrow::cli
