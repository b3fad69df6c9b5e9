#include "cluster/cli/grammar.hpp"
#include "common/wire/access.hpp"

namespace regrow::cli {
namespace {

constexpr const char* kMark =
    R"(It returns once the mark is archived. Of several marks with one name, the newest counts.

Example:
  regrow -c db mark before-deploy-42)";

constexpr const char* kHistory =
    R"(Newest first. BEFORE is the point just before a commit, and AFTER the one just after it: give either to --at. SIZE
counts the keys and values written or deleted. A TIME is like 2025-01-31T12:00:00Z or "1h ago".

Examples:
  regrow -c db history --table orders --since "2h ago" --min-size 10KiB
  regrow -c db history --marks --json)";

constexpr const char* kClone =
    R"(The clone is a database of its own, with a node on this host. It uses its source's archiver and backupd, serves at
once, and restores in the background. A POINT is a mark's name, an LSN from `regrow history`, or a time with an
offset. Without --at, the clone has every commit that was acknowledged before.

Examples:
  regrow -c db clone trial --at before-deploy-42
  regrow -c db clone trial --at "1h ago"
  regrow -c db clone trial --at 2025-01-31T13:00:00+01:00
  regrow -c trial scan orders
  regrow -c db clone list
  regrow clone drop trial)";

constexpr const char* kRecover =
    R"(It reads the table from a temporary clone, and puts back the rows that are missing, a few at a time. A row that now
has another value is kept, and its key is printed. Newer keys are never touched. It is safe to run again.

Examples:
  regrow -c db recover orders --at "1h ago" --dry-run
  regrow -c db recover orders --at 73400912 --prefix eu/
  regrow -c db recover orders --from trial --overwrite)";

struct Arguments {
  std::string name;
  bool json = false;
  HistoryArguments history;
  CloneArguments clone;
  RecoverArguments recover;
};

void add_history_options(CLI::App& command, HistoryArguments& arguments) {
  add_value(command, "--table", "NAME", arguments.table, "Only commits that wrote this table");
  add_value(command, "--since", "TIME", arguments.since, "Only from this time on");
  add_value(command, "--until", "TIME", arguments.until, "Only up to this time");
  add_value(command, "--min-size", "SIZE", arguments.min_size,
            "Only commits that wrote or deleted at least this much, and drops");
  command.add_flag("--marks", arguments.marks, "Only marks")->excludes("--table")->excludes("--min-size");
  add_value(command, "--limit", "N", arguments.limit, "At most this many; 0 for all")->capture_default_str();
  command.add_flag("--json", arguments.json, "Print JSON, on one line");
}

void add_recover_options(CLI::App& command, RecoverArguments& arguments) {
  add_operand(command, "TABLE", arguments.table, "It is created if it was dropped");
  add_optional(command, "--at", "POINT", arguments.at, "A mark's name, an LSN or a time");
  add_optional(command, "--from", "CLONE", arguments.from, "Read this clone's folder instead");
  add_value(command, "--prefix", "P", arguments.prefix, "Only keys that start with this");
  command.add_flag("--dry-run", arguments.dry_run, "Only print what would be done");
  command.add_flag("--overwrite", arguments.overwrite, "Also put back the values of rows written since");
  add_value(command, "--dir", "DIR", arguments.folder,
            "Put the clone in this folder, not among the temporary files")
      ->excludes("--from");
}

Outcome drop(const Grammar& grammar, const std::string& which) {
  if (is_present(which)) return clone_drop_folder(ClusterPaths(which), grammar.timeout());
  const Result<DatabaseId> id = parse_database_id(which);
  if (id) return grammar.on_cluster([&](const Cluster& cluster) { return clone_drop_id(cluster, *id); });
  return fail(Errc::not_found,
              "there is no folder {}; if it is gone, give the id that `regrow clone list` shows",
              quoted_text(which));
}

}  // namespace

void add_clone_commands(const Grammar& grammar) {
  // The actions keep the arguments alive.
  const auto given = std::make_shared<Arguments>();
  // The command runs `action` with the cluster and one member of the arguments.
  const auto add = [&](CLI::App& parent, const char* name, const char* summary, const char* examples,
                       auto action, auto member) -> CLI::App& {
    return grammar.add_command(parent, name, summary, examples, [=] {
      return grammar.on_cluster([&](const Cluster& cluster) { return action(cluster, *given.*member); });
    });
  };
  CLI::App& program = grammar.program;

  add_operand(add(program, "mark", "Name this point in time", kMark, mark, &Arguments::name), "NAME",
              given->name, "Up to 128 bytes, and neither a number nor a time");
  add_history_options(add(program, "history", "List commits and marks, to find a point", kHistory, history,
                          &Arguments::history),
                      given->history);

  CLI::App& clone = add(program, "clone", "Open a writable copy of any point in time", kClone, clone_create,
                        &Arguments::clone);
  CLI::Option* folder = add_value(clone, "NEWDIR", "", given->clone.folder, "A new or empty folder");
  add_optional(clone, "--at", "POINT", given->clone.at, "A mark's name, an LSN or a time");
  add_list(clone, "--set", "KEY=VALUE", given->clone.assignments,
           "A setting of the clone's node; may be repeated");
  CLI::App& list =
      add(clone, "list", "Print the database's clones, and theirs", nullptr, clone_list, &Arguments::json);
  list.add_flag("--json", given->json, "Print JSON, on one line");
  CLI::App& remove = grammar.add_command(clone, "drop", "Delete a clone, and free what it has pinned",
                                         nullptr, [grammar, given] { return drop(grammar, given->name); });
  add_operand(remove, "CLONE", given->name, "Its folder, or its id");
  for (CLI::App* command : {&list, &remove}) command->excludes(folder);

  add_recover_options(add(program, "recover", "Put back deleted rows, or a dropped table", kRecover, recover,
                          &Arguments::recover),
                      given->recover);
}

}  // namespace regrow::cli
