#include "cluster/cli/grammar.hpp"
#include "cluster/tpcc/tpcc.hpp"

namespace regrow::cli {
namespace {

constexpr double kLongestSeconds = 3600;

constexpr const char* kBench = R"(The experiments:
  latency      through the loss of the data disk, for four pool sizes
  throughput   commits and page reads, for the same
  cost         the work that clients lose, against a single-pass outage and a control
  failover     to an empty standby, and kills of the node during a restore
  bandwidth    of the restore, by segment size, and against a cold copy
  archiving    a sorted archive against a copied one
  durability   remote commits against local ones
  modes        instant restore against single-pass and ARIES restore
  scale        a tenth of the size against all of it, and 1 to 64 runs
  kv           YCSB's mixes A, B, C and E through the loss
  postgres     the same loss, and TPC-C in memory, on PostgreSQL

Each writes NAME.json and NAME.svg. Those that are named together share their trials. It works on clusters of its
own, and exits with 1 if a check fails.

Examples:
  regrow bench all --quick
  regrow bench modes --warehouses 40 --work states
  regrow bench throughput --only default-pool-25 --repeats 1 --work states --set restore.segment_size=4MiB)";

void add_sizes(CLI::App& command, bench::Options& options) {
  add_number(command, "--warehouses", options.warehouses, 1, tpcc::kMaxWarehouses, "Each takes about 80 MB");
  add_number(command, "--records", options.records, 100, 1e9, "For kv; else 10,000 for each warehouse");
  add_number(command, "--clients", options.clients, 1, tpcc::kMaxClients, "Transactions that run at once");
  add_number(command, "--client-counts", options.client_counts, 1, tpcc::kMaxClients,
             "Those to try in memory")
      ->type_name("N,...")
      ->delimiter(',')
      ->allow_extra_args(false);
  add_number(command, "--pool", options.pool_percent, 1, 100, "The pool, as a percentage of the data");
  add_number(command, "--log", options.log_percent, 1, 1000,
             "The log after the load, as a percentage of its backup");
  add_number(command, "--seconds", options.seconds, 0.2, kLongestSeconds,
             "Of a steady measure, such as the one before a loss");
  add_number(command, "--warm-up", options.warm_up_seconds, 0, kLongestSeconds,
             "The most seconds to warm the pool");
  add_number(command, "--restore-limit", options.restore_limit_seconds, 1, 24 * kLongestSeconds,
             "Follow an instant restore for only so many seconds");
  add_number(command, "--repeats", options.repeats, 1, 1000, "Rounds, each of which runs every variant");
}

void add_conditions(CLI::App& command, bench::Options& options) {
  const auto set_setup = [&options](const std::string& name) {
    if (name != "default" && name != "paper")
      throw CLI::ValidationError("--setup", "choose default or paper");
    options.setup = name == "paper" ? bench::Setup::paper : bench::Setup::defaults;
  };
  command
      .add_option_function<std::string>("--setup", set_setup,
                                        "default or paper; else those that the targets name")
      ->type_name("NAME");
  add_list(command, "--set", "KEY=VALUE", options.assignments,
           "A setting for Regrow's clusters; may be repeated");
  command.add_flag("--limited-link", options.limited_link,
                   "Limit the archiver and backupd to 240 MB/s, 1 ms away");
  command.add_flag("--full-check", options.full_check, "After each trial, also check every row and page");
}

void add_folders(CLI::App& command, bench::Options& options) {
  add_value(command, "--out", "DIR", options.output, "Where the figures and charts go")
      ->capture_default_str();
  add_value(command, "--work", "DIR", options.work, "Keep the starting states here, and reuse them");
  for (const bench::Folder folder : bench::kFolders) {
    add_value(command, fmt::format("--{}-dir", name_of(folder)), "DIR",
              options.folders.at(static_cast<std::size_t>(folder)),
              fmt::format("A folder on the {} disk; else the work folder", name_of(folder)));
  }
}

}  // namespace

void add_bench_command(const Grammar& grammar, const BenchAction& action) {
  const auto options = std::make_shared<bench::Options>();
  CLI::App& command = grammar.add_command(grammar.program, "bench",
                                          "Measure the paper's experiments, its baselines and PostgreSQL",
                                          kBench, [options, action] { return action(*options); });
  // Flags take effect in the order in which they are added here, so all other flags override --quick.
  command.add_flag_callback(
      "--quick", [options] { *options = bench::Options::quick(); },
      "Tiny and short, to check results and no timings");
  add_operand(command, "EXPERIMENT", options->experiments, "One or more, or all");
  add_list(command, "--only", "NAME,...", options->only,
           "Only the variants with these names, in which * is any text")
      ->delimiter(',');
  command.add_flag("--list", options->list, "Print the variants' names");
  add_sizes(command, *options);
  add_conditions(command, *options);
  add_folders(command, *options);
  command.add_flag("--prepare", options->prepare_only, "Only make the starting states")->needs("--work");
}

}  // namespace regrow::cli
