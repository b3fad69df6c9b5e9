#include <fmt/format.h>

#include "cluster/cli/commands.hpp"
#include "cluster/cli/json.hpp"
#include "cluster/terminal/console.hpp"

namespace regrow::cli {

Outcome txn_list(const Cluster& cluster, bool json) {
  REGROW_LET(node, cluster.connect());
  REGROW_LET(transactions, node.list_transactions());
  if (json) {
    print_line("{}", transactions_json(transactions));
    return Exit::done;
  }
  constexpr std::string_view kRow = "{:<10} {:>9}  {:<13} {:<12} {:<24} {}";
  print_line(kRow, "ID", "AGE", "STATE", "BLOCKED BY", "CLIENT", "WROTE");
  for (const client::TransactionInfo& each : transactions) {
    print_line(kRow, each.id, fmt::format("{:.1f} s", static_cast<double>(each.age_ms) / 1000), each.state,
               each.blocked_by.empty() ? "-" : fmt::format("{}", fmt::join(each.blocked_by, ",")),
               each.client.empty() ? "the node" : each.client,
               each.tables.empty() ? "-"
                                   : one_line(fmt::format("{} to {}", format_bytes(each.bytes_written),
                                                          fmt::join(each.tables, ", "))));
  }
  return Exit::done;
}

Outcome txn_kill(const Cluster& cluster, std::uint64_t id) {
  REGROW_LET(node, cluster.connect());
  REGROW_TRY(node.kill_transaction(id));
  print_line("killed transaction {}", id);
  return Exit::done;
}

Outcome txn_settle(const Cluster& cluster, const std::string& receipt) {
  REGROW_LET(node, cluster.connect());
  REGROW_LET(committed, node.settle(receipt));
  print_line("{}", committed ? "committed" : "not committed");
  return Exit::done;
}

}  // namespace regrow::cli
