#pragma once

#include <atomic>
#include <functional>
#include <optional>
#include <string>

#include "cluster/cli/commands.hpp"

// put, get, del and scan, for the command line and the shell alike. Keys in their arguments are still in the
// form of key_text.hpp, and values in that of escape.hpp.
namespace regrow::cli {

// Where a row command runs.
struct RowContext {
  client::Operations& rows;
  bool in_transaction = false;
  bool prints_raw_value = false;                   // Whether `get` leaves out the escapes.
  const std::atomic<bool>* interrupted = nullptr;  // Stops a scan.
};

struct RowArguments {
  std::string table;
  std::string key;
  std::string value;  // "-" means standard input.
  bool no_newline = false;
};

struct ScanArguments {
  std::string table;
  std::string prefix;
  std::string from;
  std::optional<std::string> to;
  std::optional<std::uint32_t> limit;
  bool reverse = false;
};

Outcome put(const RowContext& context, const RowArguments& arguments);
Outcome get(const RowContext& context, const RowArguments& arguments);
Outcome del(const RowContext& context, const RowArguments& arguments);
Outcome scan(const RowContext& context, const ScanArguments& arguments);

using RowAction = std::function<Outcome(const RowContext&)>;

// Runs a row command for the command line, outside any transaction.
Outcome run_on_node(const Cluster& cluster, const RowAction& action);

}  // namespace regrow::cli
