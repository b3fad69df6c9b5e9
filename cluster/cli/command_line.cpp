#include "cluster/cli/command_line.hpp"

#include <CLI/CLI.hpp>
#include <cstdlib>
#include <map>

#include "cluster/cli/commands.hpp"
#include "cluster/cli/completion.hpp"
#include "cluster/cli/grammar.hpp"
#include "cluster/cli/help.hpp"
#include "cluster/cli/row_commands.hpp"
#include "cluster/client/node_finder.hpp"
#include "cluster/shell/shell.hpp"
#include "cluster/terminal/console.hpp"
#include "cluster/tpcc/tpcc.hpp"
#include "common/config/setting_table.hpp"
#include "common/wire/version.hpp"

namespace regrow::cli {
namespace {

constexpr double kLongestTimeoutSeconds = 1e6;

// The grammar of all commands, and the arguments that it fills in. `run` makes one, and executes it once. Its
// actions refer to its members, so it must not move.
class CommandLine {
 public:
  explicit CommandLine(const BenchAction& run_bench) {
    app_.set_version_flag("--version", version_text("regrow"));
    app_.footer(help::kProgram);
    app_.require_subcommand(0, 1);
    add_common_options(app_);
    add_lifecycle_commands();
    add_data_commands();
    add_admin_commands();
    const Grammar grammar{app_, std::bind_front(&CommandLine::add_command, this),
                          std::bind_front(&CommandLine::on_cluster, this), [this] { return timeout(); }};
    add_clone_commands(grammar);
    add_transfer_commands(grammar);
    add_key_commands();
    add_tpcc_commands();
    add_demo_command();
    add_bench_command(grammar, run_bench);
    add_chaos_command(grammar);
    add_completion_command();
  }

  Outcome execute(int argc, char** argv) {
    try {
      app_.parse(argc, argv);
    } catch (const CLI::Success& request) {
      app_.exit(request);
      return Exit::done;
    } catch (const CLI::ExtrasError&) {
      return usage_error(fmt::format("{} is not expected here", quoted_text(app_.remaining(true).front())));
    } catch (const CLI::ParseError& error) {
      return usage_error(error.what());
    }
    // --key becomes a variable, so that it reaches every load of the settings.
    if (!key_file_.empty())
      setenv(variable_name("client.key_file").c_str(), std::filesystem::absolute(key_file_).c_str(), 1);
    if (const auto action = actions_.find(chosen()); action != actions_.end()) return action->second();
    write_error_stream(app_.help());
    return Exit::usage;
  }

 private:
  using Action = std::function<Outcome()>;
  using ClusterAction = Grammar::ClusterAction;

  const CLI::App* chosen() const {
    const CLI::App* command = &app_;
    while (!command->get_subcommands().empty()) command = command->get_subcommands().front();
    return command;
  }

  Failure usage_error(const std::string& cause) const {
    std::string words;
    for (const CLI::App* command = chosen(); command != nullptr; command = command->get_parent()) {
      words.insert(0, command->get_name() + ' ');
    }
    return fail(Errc::invalid_argument, "{}; see `{}--help`", cause, words);
  }

  std::optional<client::Duration> timeout() const {
    return timeout_seconds_ > 0 ? std::optional(duration_of(timeout_seconds_)) : std::nullopt;
  }

  Result<ClusterPaths> paths() const {
    const char* const variable = std::getenv("REGROW_CLUSTER");
    for (const std::string& location :
         {folder_, cluster_, std::string(variable != nullptr ? variable : "")}) {
      if (!location.empty()) return ClusterPaths(location);
    }
    return fail(Errc::invalid_argument,
                "no cluster is named; give -c DIR or set REGROW_CLUSTER. `regrow up DIR` creates one");
  }

  void add_common_options(CLI::App& command) {
    add_value(command, "-c,--cluster", "DIR", cluster_,
              "The cluster's folder or .toml file; else $REGROW_CLUSTER");
    add_value(command, "--nodes", "ADDRESS,...", other_nodes_,
              "More nodes, of which the one that serves is used; else $REGROW_NODES");
    add_value(command, "--key", "FILE", key_file_, "Your secret key; else the setting client.key_file");
    add_value(command, "--timeout", "SECONDS", timeout_seconds_,
              "How long a request may take: 30, and no limit for long work")
        ->check(between(0.001, kLongestTimeoutSeconds));
  }

  // Without `examples`, the command's help shows those of its parent.
  CLI::App& add_group(CLI::App& parent, const char* name, const char* summary,
                      const char* examples = nullptr) {
    CLI::App& command = *parent.add_subcommand(name, summary);
    if (examples != nullptr) command.footer(examples);
    add_common_options(command);
    return command;
  }

  CLI::App& add_command(CLI::App& parent, const char* name, const char* summary, const char* examples,
                        Action action) {
    CLI::App& command = add_group(parent, name, summary, examples);
    actions_.emplace(&command, std::move(action));
    return command;
  }

  CLI::App& add_cluster_command(CLI::App& parent, const char* name, const char* summary, const char* examples,
                                const ClusterAction& action) {
    return add_command(parent, name, summary, examples, [this, action] { return on_cluster(action); });
  }

  // An action that passes on one of the members that the parser fills in.
  template <class Function, class Arguments>
  static ClusterAction with(Function action, const Arguments& arguments) {
    return [action, &arguments](const Cluster& cluster) { return action(cluster, arguments); };
  }

  Outcome on_cluster(const ClusterAction& action) const {
    REGROW_LET(location, paths());
    REGROW_LET(cluster, Cluster::open(location, timeout()));
    cluster.shun_other_daemons();
    const char* const variable = std::getenv("REGROW_NODES");
    cluster.other_nodes = other_nodes_.empty() && variable != nullptr ? variable : other_nodes_;
    if (!cluster.other_nodes.empty()) REGROW_TRY(client::split_addresses(cluster.other_nodes));
    return action(cluster).map_error([&](const Error& error) { return cluster.with_advice(error); });
  }

  void add_lifecycle_commands() {
    CLI::App& start = add_command(
        app_, "up", "Create a local cluster if it is new, and start what is not running", help::kUp, [this] {
          return paths().and_then(
              [this](const ClusterPaths& location) { return up(location, up_, timeout()); });
        });
    add_list(start, "--set", "KEY=VALUE", up_.assignments, "Save a setting; may be repeated");
    start.add_flag("--takeover", up_.takeover,
                   "The node's log is lost: open the database from the archiver and backupd");
    start.add_flag("--dry-run", up_.dry_run, "Only print what --takeover would keep, or rehearse --from");
    add_optional(start, "--from", "s3://BUCKET/PREFIX", up_.from,
                 "Come back from this bucket alone, and fence the cluster that wrote it");
    add_value(start, "--source", "DIR", up_.source,
              "For a clone: the folder that its source has moved to, or none")
        ->excludes("--dry-run");
    CLI::App& stop = add_command(app_, "down", "Stop a local cluster cleanly", help::kDown, [this] {
      return paths().and_then([this](const ClusterPaths& location) { return down(location, timeout()); });
    });
    for (CLI::App* command : {&start, &stop}) add_value(*command, "DIR", "", folder_, "The cluster's folder");

    add_cluster_command(app_, "set", "Save settings, and apply online those that can be", help::kSet,
                        with(set, assignments_))
        .add_option("SETTINGS", assignments_, "One or more")
        ->type_name("KEY=VALUE")
        ->required();
  }

  void add_data_commands() {
    CLI::App& table = add_group(app_, "table", "Create, drop or list tables", help::kTable);
    CLI::App& create =
        add_cluster_command(table, "create", "Create an empty table", nullptr, with(table_create, table_));
    CLI::App& drop = add_cluster_command(table, "drop", "Delete a table and all its rows", nullptr,
                                         with(table_drop, table_));
    for (CLI::App* command : {&create, &drop}) add_operand(*command, "TABLE", table_, "Up to 128 bytes");
    add_cluster_command(table, "list", "Print the names of all tables", nullptr, table_list);

    add_row_commands([this](const char* name, const char* summary, const char* examples,
                            const RowAction& action) -> CLI::App& {
      return add_cluster_command(app_, name, summary, examples,
                                 [action](const Cluster& cluster) { return run_on_node(cluster, action); });
    });
    add_cluster_command(app_, "shell", "Run commands and transactions, at a prompt or from a script",
                        help::kShell, [this](const Cluster& cluster) {
                          return shell(cluster, {app_, add_row_commands});
                        });
  }

  void add_admin_commands() {
    CLI::App& state =
        add_cluster_command(app_, "status", "Show whether the data is protected, and what each daemon does",
                            help::kStatus, with(status, status_));
    state.add_flag("--json", status_.json, "Print JSON, on one line");
    state.add_flag("--watch", status_.watch, "Repeat until interrupted");

    add_cluster_command(app_, "check", "Verify every tree and every page, online", help::kCheck, check);

    CLI::App& device =
        add_group(app_, "device", "Manage the folders that may hold the data file", help::kDevice);
    CLI::App& add =
        add_cluster_command(device, "add", "Add a spare, on which a lost data file can be rebuilt", nullptr,
                            with(device_add, device_));
    add_operand(add, "PATH", device_, "A folder on the node's host");
    add_cluster_command(device, "list", "Print the folders, their use, free space and disks", nullptr,
                        device_list);
    add_cluster_command(device, "retire", "Move off the current disk, online", nullptr, device_retire);

    CLI::App& txn = add_group(app_, "txn", "List, kill or settle transactions", help::kTxn);
    add_cluster_command(txn, "list", "Print them, oldest first, with who blocks whom", nullptr,
                        with(txn_list, status_.json))
        .add_flag("--json", status_.json, "Print JSON, on one line");
    add_operand(add_cluster_command(txn, "kill", "Roll one back, and so free its locks", nullptr,
                                    with(txn_kill, transaction_)),
                "ID", transaction_, "From `regrow txn list`");
    add_operand(add_cluster_command(txn, "settle", "Print whether a commit whose answer was lost took effect",
                                    nullptr, with(txn_settle, receipt_)),
                "RECEIPT", receipt_, "From the error message");

    add_backup_commands();
    add_standby_commands();
  }

  void add_standby_commands() {
    CLI::App& group = add_group(
        app_, "standby", "Manage the nodes that take over when the serving one is lost", help::kStandby);
    CLI::App& add = add_cluster_command(group, "add", "Make a standby, and start it", nullptr,
                                        with(standby_add, standby_));
    add_operand(add, "NAME", standby_.name, "Up to 32 letters, digits, - and _");
    add_value(add, "--host", "HOST[:PORT]", standby_.host,
              "It is to run there: only make its key and its settings");
    add_cluster_command(group, "list", "Print the standbys, and whether each is up", nullptr,
                        with(standby_list, standby_))
        .add_flag("--json", standby_.json, "Print JSON, on one line");
    add_operand(add_cluster_command(group, "drop", "Stop a standby, and remove it", nullptr,
                                    with(standby_drop, standby_)),
                "NAME", standby_.name, "From `regrow standby list`");
    add_value(add_cluster_command(app_, "switchover", "Hand the database to a standby, with no commit lost",
                                  help::kSwitchover, with(switchover, standby_)),
              "NAME", "", standby_.name, "The standby; else any that is up");
  }

  void add_backup_commands() {
    CLI::App& group = add_group(app_, "backup", "Take, list or verify backups", help::kBackup);
    const auto add = [&](const char* name, const char* summary, auto action) {
      return &add_cluster_command(group, name, summary, nullptr, with(action, backup_));
    };
    add("create", "Make a full backup from the last one and the archive", backup_create)
        ->add_flag("--from-node", backup_.from_node, "Read every page from the node instead");
    add("list", "Print the usable backups, oldest first, and what is restorable", backup_list)
        ->add_flag("--json", backup_.json, "Print JSON, on one line");
    add("verify", "Check every file of the backups and the archive", backup_verify)
        ->add_flag("--deep", backup_.deep, "Also replay every page, and check the trees");
  }

  void add_key_commands() {
    CLI::App& create =
        add_command(app_, "init", "Write the settings and keys of a secured cluster", help::kInit, [this] {
          return paths().and_then([this](const ClusterPaths& location) { return init(location, init_); });
        });
    add_value(create, "DIR", "", folder_, "Where they go");
    for (const Role role : {Role::node, Role::archiver, Role::backupd}) {
      add_value(create, fmt::format("--{}", section_of(role)), "HOST[:PORT]",
                init_.hosts.at(static_cast<std::size_t>(role)), "Where " + program_name(role) + " runs");
    }
    add_list(create, "--set", "KEY=VALUE", init_.assignments, "Save a setting; may be repeated");

    add_operand(add_command(app_, "keygen", "Make a key file, and print its public key", help::kKeys,
                            [this] { return keygen(key_); }),
                "FILE", key_.file, "A new file");
    CLI::App& key = add_group(app_, "key", "Manage the keys that may connect", help::kKeys);
    add_operand(add_command(key, "public", "Print a key file's public key", nullptr,
                            [this] { return key_public(key_); }),
                "FILE", key_.file, "The key file");
    CLI::App& allow =
        add_cluster_command(key, "allow", "Add a key to this host's allow list, or change its rights",
                            nullptr, with(key_allow, key_));
    add_operand(allow, "NAME", key_.name, "For logs and `regrow txn list`");
    add_operand(allow, "PUBLIC-KEY", key_.public_key, "As `regrow keygen` printed it");
    add_value(allow, "--role", "ROLE", key_.role, "read, write, admin or node")->required();
    add_list(allow, "--database", "ID", key_.databases,
             "An id, or * for all; may be repeated. Else node.database");
    add_operand(
        add_cluster_command(key, "revoke", "Take a key off this host's allow list, and end its transactions",
                            nullptr, with(key_revoke, key_)),
        "NAME", key_.name, "Its name, or the public key");
    add_cluster_command(key, "list", "Print this host's allow list", nullptr, key_list);
  }

  void add_completion_command() {
    add_command(app_, "completion", "Print a script for the shell's tab completion", help::kCompletion,
                [this] {
                  write_output(bash_completion(app_));
                  return Exit::done;
                })
        .add_option("SHELL", "bash")
        ->type_name("")
        ->required()
        ->check(CLI::IsMember({"bash"}));
  }

  void add_tpcc_commands() {
    CLI::App& group = add_group(app_, "tpcc", "Load, run and check the TPC-C benchmark", help::kTpcc);
    const auto add_tpcc_command = [&](const char* name, const char* summary, auto action) {
      return &add_cluster_command(group, name, summary, nullptr, with(action, tpcc_));
    };

    CLI::App& load = *add_tpcc_command("load", "Create and fill the tables, then take a backup", tpcc_load);
    add_warehouses(load, tpcc_.warehouses);
    load.add_flag("--no-backup", tpcc_.no_backup, "Take no backup");

    CLI::App& measure = *add_tpcc_command("run", "Run the standard mix, without think time", tpcc_run);
    add_load(measure, tpcc_.clients, tpcc_.seconds);
    add_value(measure, "--ledger", "FILE", tpcc_.ledger, "Append each acknowledged commit to this file");
    measure.add_flag("--json", tpcc_.json, "Print JSON, with a timeline");
    for (CLI::App* command : {&load, &measure})
      add_value(*command, "--seed", "N", tpcc_.seed, "For the random choices");

    add_tpcc_command("check", "Test the specification's consistency conditions", tpcc_check)
        ->add_option("--ledger", tpcc_.ledger, "Also prove that each commit in this file is there")
        ->type_name("FILE");
  }

  void add_demo_command() {
    CLI::App& command = add_command(app_, "demo", "Destroy a data disk under load, and watch it regrow",
                                    help::kDemo, [this] { return demo(demo_, timeout()); });
    add_warehouses(command, demo_.warehouses);
    add_load(command, demo_.clients, demo_.seconds);
    add_value(command, "--pool", "SIZE", demo_.pool, "The node's buffer pool")->capture_default_str();
    const auto set_loss = [this](const std::string& name) {
      const std::map<std::string, Loss> losses{
          {"delete", Loss::remove}, {"truncate", Loss::truncate}, {"overwrite", Loss::overwrite}};
      if (!losses.contains(name))
        throw CLI::ValidationError("--loss", "choose delete, truncate or overwrite");
      demo_.loss = losses.at(name);
    };
    command
        .add_option_function<std::string>("--loss", set_loss, "delete (the default), truncate or overwrite")
        ->type_name("HOW");
    add_value(command, "--dir", "DIR", demo_.folder,
              "A new folder for the cluster, instead of a temporary one");
    command.add_flag("--keep", demo_.keep, "Keep the folder afterwards");
  }

  static void add_warehouses(CLI::App& command, int& warehouses) {
    add_number(command, "--warehouses", warehouses, 1, tpcc::kMaxWarehouses, "Each takes about 100 MB");
  }

  static void add_load(CLI::App& command, int& clients, double& seconds) {
    add_number(command, "--clients", clients, 1, tpcc::kMaxClients, "Transactions that run at once");
    add_number(command, "--seconds", seconds, 0.1,
               std::chrono::duration<double>(tpcc::kMaxRunDuration).count(), "How long to run");
  }

  CLI::App app_{"A transactional key-value server that keeps serving when its data disk dies.", "regrow"};
  std::map<const CLI::App*, Action> actions_;

  std::string cluster_;
  double timeout_seconds_ = 0;  // 0 if none is given.
  std::string folder_;
  std::string other_nodes_;
  std::string key_file_;
  InitOptions init_;
  KeyArguments key_;
  std::uint64_t transaction_ = 0;
  std::string receipt_;
  UpArguments up_;
  std::vector<std::string> assignments_;
  std::string device_;
  std::string table_;
  StatusArguments status_;
  BackupArguments backup_;
  StandbyArguments standby_;
  TpccArguments tpcc_;
  DemoArguments demo_;
};

}  // namespace

int run(int argc, char** argv, const BenchAction& run_bench) {
  Outcome outcome = CommandLine(run_bench).execute(argc, argv);
  if (const Status flushed = flush_output(); !flushed && outcome) outcome = Failure(flushed.error());
  if (!outcome) note("regrow: {}", outcome.error().message);
  return static_cast<int>(outcome ? *outcome : exit_for(outcome.error().code));
}

}  // namespace regrow::cli
