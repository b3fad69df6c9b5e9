#pragma once

#include <functional>
#include <string>
#include <vector>

#include "cluster/cli/row_grammar.hpp"
#include "cluster/shell/shell_words.hpp"

namespace regrow::cli {

// What a line asks of the shell.
struct Statement {
  enum class Kind : std::uint8_t {
    rows,     // Run `action`.
    program,  // Give the line's words to `regrow`.
    begin,
    commit,
    rollback,
    help,  // Print `text`.
    exit,
  };

  Kind kind = Kind::help;
  RowAction action;
  std::string text;
  // For `program`: it neither changes data nor waits for a lock, and so may run beside an open transaction.
  bool fits_transaction = false;
};

// The shell's own commands and the row commands, which it parses, and those that it leaves to the program.
class ShellGrammar {
 public:
  // `program` is the command line's grammar, and must outlive this.
  explicit ShellGrammar(const CLI::App& program) : program_(program) {}

  // There must be a word.
  Result<Statement> parse(const Words& words) const;

  // The words that may follow `before` and begin with `start`, sorted. It calls `tables` only if it needs to.
  Words complete(const Words& before, std::string_view start, const std::function<Words()>& tables) const;

 private:
  const CLI::App& program_;
};

}  // namespace regrow::cli
