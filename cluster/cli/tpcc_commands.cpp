#include <cmath>

#include "cluster/admin/daemons/tasks.hpp"
#include "cluster/cli/commands.hpp"
#include "cluster/cli/json.hpp"
#include "cluster/terminal/console.hpp"
#include "cluster/terminal/progress.hpp"

namespace regrow::cli {
namespace {

void print_run(const tpcc::RunResult& result) {
  print_line("throughput     {} transactions a second, {} tpmC, over {:.1f} s",
             format_count(std::llround(result.tps)), format_count(std::llround(result.tpm_c)),
             result.seconds);
  print_line("latency        p50 {:.2f} ms, p99 {:.2f} ms, max {:.1f} ms", result.latency.p50_ms,
             result.latency.p99_ms, result.latency.max_ms);
  print_line("longest pause  {:.1f} ms without a commit\n", result.longest_gap_ms);

  constexpr std::string_view kRow = "{:<14}{:>12}{:>13}{:>18}{:>15}{:>9}";
  const auto print_counts = [&](std::string_view name, const tpcc::TransactionCounts& counts) {
    print_line(kRow, name, format_count(counts.committed), format_count(counts.rolled_back),
               format_count(counts.deadlock_retries), format_count(counts.other_retries),
               format_count(counts.errors));
  };
  print_line(kRow, "", "committed", "rolled back", "deadlock retries", "other retries", "errors");
  for (std::size_t type = 0; type < result.by_type.size(); ++type) {
    print_counts(tpcc::kTransactionNames[type], result.by_type[type]);
  }
  print_counts("all", result.total);
}

Result<tpcc::RunResult> run_workload(const Cluster& cluster, const TpccArguments& arguments) {
  REGROW_TRY(cluster.probe(Role::node, cluster.client_options()));
  tpcc::RunOptions options{.clients = arguments.clients,
                           .duration = duration_of(arguments.seconds),
                           .ledger = arguments.ledger,
                           .seed = arguments.seed,
                           .stop = &catch_interrupts(),
                           .rides_through = true};
  options.timeout = cluster.timeout.value_or(options.timeout);

  ProgressBar bar;
  std::uint64_t intervals = 0;
  std::uint64_t commits = 0;
  options.on_interval = [&](const tpcc::TimelineRow& row) {
    commits += row.commits;
    bar.update(fmt::format("{:>11} commits", format_count(commits)), ++intervals,
               options.duration / tpcc::kTimelineInterval);
  };
  options.key_file = cluster.settings.client.key_file;
  options.standbys_file = cluster.standbys_file;
  return tpcc::run(cluster.node_addresses(), options);
}

// The workload makes its own connections, which do not check that the node is this folder's.
Status check_database(const Cluster& cluster) {
  Status is_ours = cluster.probe(Role::node, cluster.probe_options());
  if (!is_ours && is_ours.error().code == Errc::wrong_identity) return Failure(std::move(is_ours.error()));
  return {};
}

}  // namespace

Outcome tpcc_load(const Cluster& cluster, const TpccArguments& arguments) {
  REGROW_TRY(check_database(cluster));
  tpcc::LoadOptions options{.warehouses = arguments.warehouses, .backup = !arguments.no_backup};
  if (arguments.seed != 0) options.seed = arguments.seed;
  REGROW_LET(result, load_workload(cluster, options));
  print_line("loaded {} warehouses in {:.1f} s: {} rows, {}", options.warehouses, result.load_seconds,
             format_count(result.rows), format_bytes(result.bytes));
  if (options.backup) print_line("created backup {} in {:.1f} s", result.backup_id, result.backup_seconds);
  return Exit::done;
}

// Failed transactions are reported as a result. The command itself fails only if none committed.
Outcome tpcc_run(const Cluster& cluster, const TpccArguments& arguments) {
  REGROW_TRY(check_database(cluster));
  REGROW_LET(result, run_workload(cluster, arguments));
  if (arguments.json) {
    print_line("{}", run_json(result));
  } else {
    print_run(result);
  }
  for (const std::string& error : result.first_errors) note("a transaction failed: {}", error);
  if (result.total.committed == 0 && result.total.errors > 0)
    return fail(Errc::unavailable, "no transaction committed");
  return Exit::done;
}

Outcome tpcc_check(const Cluster& cluster, const TpccArguments& arguments) {
  REGROW_TRY(check_database(cluster));
  REGROW_LET(result, check_workload(cluster, arguments.ledger, nullptr));
  write_output(problem_lines(result));
  const bool sound = result.ok();
  print_line("{}: {} conditions on {} warehouses, {} rows", sound ? "ok" : "FAILED", result.conditions.size(),
             result.warehouses, format_count(result.rows));
  if (!arguments.ledger.empty()) {
    print_line("ledger: {} acknowledged commits, {} lost", format_count(result.ledger_commits),
               format_count(result.ledger_missing));
  }
  if (result.ledger_torn) note("warning: the ledger ends in part of a line, which is ignored");
  return sound ? Exit::done : Exit::negative;
}

}  // namespace regrow::cli
