#pragma once

#include <functional>

#include "cluster/shell/session.hpp"

namespace regrow::cli {

// What one parsed line does when it runs.
using Statement = std::function<Outcome(ShellSession&)>;

// Parses and completes the shell's lines. The shell runs its own commands and the row commands itself, and
// leaves all other commands to a child `regrow`. It keeps no state between lines.
struct ShellGrammar {
  // `words` must not be empty.
  Result<Statement> parse(const Words& words) const;

  // The words that may follow `before` and that begin with `start`, sorted. `tables` asks the node, and so is
  // called only where a table's name fits.
  Words complete(const Words& before, std::string_view start, const std::function<Words()>& tables) const;

  const CLI::App& program;  // The command line's grammar.
  std::function<void(const AddRowCommand&)> add_row_commands;
};

}  // namespace regrow::cli
