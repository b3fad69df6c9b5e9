#pragma once

#include <atomic>
#include <functional>

#include "cluster/client/operations.hpp"
#include "cluster/terminal/exit.hpp"

namespace CLI {  // NOLINT(readability-identifier-naming): the library's name.
class App;
}

// The row commands (put, get, del and scan) are defined once, in cluster/cli, and run on the command line and
// in the shell. These types are all that the shell knows of them.
namespace regrow::cli {

// Where a row command runs.
struct RowContext {
  client::Operations& rows;
  bool in_transaction = false;
  bool prints_raw_value = false;                   // Whether `get` leaves out the escapes.
  const std::atomic<bool>* interrupted = nullptr;  // Stops a scan.
};

// A row command whose arguments are parsed.
using RowAction = std::function<Outcome(const RowContext&)>;

// Adds one row command to a grammar, and returns the command so that its flags can be added.
using AddRowCommand =
    std::function<CLI::App&(const char* name, const char* summary, const char* examples, RowAction action)>;

}  // namespace regrow::cli
