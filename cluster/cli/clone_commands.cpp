#include <fmt/format.h>

#include "cluster/admin/folder/daemon_folders.hpp"
#include "cluster/admin/history/clones.hpp"
#include "cluster/admin/history/point.hpp"
#include "cluster/admin/history/row_recovery.hpp"
#include "cluster/admin/scratch/still_clone.hpp"
#include "cluster/cli/commands.hpp"
#include "cluster/cli/json.hpp"
#include "cluster/terminal/console.hpp"
#include "cluster/terminal/key_text.hpp"
#include "common/wire/access.hpp"
#include "common/wire/address.hpp"

namespace regrow::cli {
namespace {

constexpr std::chrono::seconds kHistoryPatience{10};
constexpr std::string_view kHistoryRow = "{:<27}  {:>12}  {:>12}  {:>10}  {}";

Result<client::HistoryQuery> query_of(const HistoryArguments& arguments) {
  client::HistoryQuery query{.table = arguments.table, .marks_only = arguments.marks};
  if (arguments.limit > 0) query.limit = std::min(query.limit, arguments.limit);
  if (!arguments.table.empty()) REGROW_TRY(client::validate_table_name(arguments.table));
  const auto time = [now = now_us()](const std::string& text) { return parse_time(text, now); };
  const auto read = [](const char* flag, const std::string& text, auto parse,
                       std::uint64_t& value) -> Status {
    const Result<std::uint64_t> parsed = text.empty() ? value : parse(text);
    if (!parsed) return with_context(parsed.error(), flag);
    value = *parsed;
    return {};
  };
  REGROW_TRY(read("--since", arguments.since, time, query.since_us));
  REGROW_TRY(read("--until", arguments.until, time, query.until_us));
  REGROW_TRY(read("--min-size", arguments.min_size, parse_size, query.min_bytes));
  if (query.since_us <= query.until_us) return query;
  return fail(Errc::invalid_argument, "--since {} is later than --until {}; swap them",
              format_precise_time(query.since_us), format_precise_time(query.until_us));
}

// Such as "commit to orders: 1 row written, 20,000 rows deleted".
std::string describe_event(const client::Event& event) {
  if (!event.is_commit()) return "mark " + event.mark;
  const std::string tables = fmt::format("{}", fmt::join(event.tables, ", "));
  if (event.effect.kind == CommitEffect::Kind::create_table) return "create table " + tables;
  if (event.effect.kind == CommitEffect::Kind::drop_table) return "drop table " + tables;
  std::string counts;
  const auto add_count = [&](std::uint64_t rows, std::string_view fate) {
    if (rows == 0) return;
    counts += fmt::format("{} {} row{} {}", counts.empty() ? ":" : ",", format_count(rows),
                          rows == 1 ? "" : "s", fate);
  };
  add_count(event.effect.rows_written, "written");
  add_count(event.effect.rows_deleted, "deleted");
  return "commit to " + tables + counts;
}

void print_event(const client::Event& event) {
  const bool has_size = event.is_commit() && event.effect.kind != CommitEffect::Kind::drop_table;
  print_line(kHistoryRow, format_precise_time(event.unix_us), event.lsn.value, event.end.value,
             has_size ? format_bytes(event.bytes_written) : "-", one_line(describe_event(event)));
}

std::string recovery_summary(const RecoveryCounts& counts, const RecoverArguments& arguments) {
  return fmt::format("{} {} row{}{}; {} unchanged; {} written since, and {}{}",
                     arguments.dry_run ? "would restore" : "restored", format_count(counts.restored),
                     counts.restored == 1 ? "" : "s", counts.was_dropped ? " and the table itself" : "",
                     format_count(counts.unchanged), format_count(counts.differing),
                     arguments.dry_run ? "would be " : "", arguments.overwrite ? "overwritten" : "kept");
}

Outcome copy_rows(const Cluster& clone, const Cluster& cluster, const RecoverArguments& arguments,
                  const client::KeyRange& range) {
  const auto print_row = [&](ByteView key, bool exists) {
    const char* const fate = arguments.overwrite ? "overwritten" : "kept";
    print_line("{}\t{}", exists ? fate : "missing", format_key(key));
  };
  const RecoveryOptions options{arguments.table,    range,    arguments.dry_run, arguments.overwrite,
                                catch_interrupts(), print_row};
  RecoveryCounts counts;
  const Status done = recover_rows(clone, cluster, options, counts);
  if (done) {
    print_line("{}", recovery_summary(counts, arguments));
    return Exit::done;
  }
  if (done.error().code == Errc::not_found) return Failure(done.error());
  note("It has stopped early, and is safe to run again. So far: {}", recovery_summary(counts, arguments));
  return options.interrupted ? Outcome(Exit::interrupted) : Failure(done.error());
}

}  // namespace

Outcome mark(const Cluster& cluster, const std::string& name) {
  REGROW_TRY(check_mark_name(name));
  REGROW_LET(node, cluster.connect());
  REGROW_LET(marked, node.mark(name));
  print_line("marked {} at {}, LSN {}", name, format_precise_time(marked.unix_us), marked.lsn.value);
  return Exit::done;
}

Outcome history(const Cluster& cluster, const HistoryArguments& arguments) {
  REGROW_LET(query, query_of(arguments));
  REGROW_LET(timeline, Timeline::open(cluster));
  if (const Status current = timeline.catch_up(kHistoryPatience); !current)
    note("warning: {}", current.error().message);

  std::uint64_t count = 0;
  bool has_more = false;
  const auto begin = [&] {
    if (!arguments.json) print_line(kHistoryRow, "TIME", "BEFORE", "AFTER", "SIZE", "WHAT");
    if (arguments.json) write_output("[");
  };
  REGROW_TRY(timeline.for_each_event(query, [&](const client::Event& event) {
    has_more = arguments.limit > 0 && count == arguments.limit;
    if (has_more) return false;
    if (count++ == 0) begin();
    if (!arguments.json) print_event(event);
    if (arguments.json) write_output((count > 1 ? "," : "") + event_json(event));
    return std::ferror(stdout) == 0;
  }));
  if (count == 0) begin();
  if (arguments.json) write_output("]\n");
  if (has_more) note("There are older ones; narrow the search, or raise --limit.");
  return Exit::done;
}

Outcome clone_create(const Cluster& cluster, const CloneArguments& arguments) {
  if (arguments.folder.empty())
    return fail(Errc::invalid_argument, "name a folder for the clone; see `regrow clone --help`");
  REGROW_LET(wanted, arguments.at ? parse_point(*arguments.at, now_us()) : client::Point());
  REGROW_LET(timeline, Timeline::open(cluster));
  REGROW_LET(point, timeline.choose(wanted));
  REGROW_LET(clone, create_clone(timeline, point, ClusterPaths(arguments.folder), {arguments.assignments}));
  print_line("{} is a clone as of {}", arguments.folder, describe_point(point));
  note("It is database {}, with its node at {}. Use it with -c {}.", clone.settings.node.database,
       short_address(clone.settings.node.address), arguments.folder);
  return Exit::done;
}

Outcome clone_list(const Cluster& cluster, bool json) {
  REGROW_LET(rows, list_clones(cluster));
  if (json) {
    print_line("{}", clones_json(rows));
    return Exit::done;
  }
  constexpr std::string_view kRow = "{:<16}  {:<16}  {:<27}  {:>12}  {:>10}  {}";
  print_line(kRow, "ID", "SOURCE", "AS OF", "LSN", "STORED", "RUNS HERE IN");
  for (const CloneRow& row : rows) {
    const std::string place = row.folder.empty() ? "-" : one_line(row.folder);
    print_line(kRow, row.id, row.source, row.time.empty() ? "-" : row.time, row.lsn,
               format_bytes(row.stored_bytes), row.is_finished ? place : "- (unfinished)");
  }
  return Exit::done;
}

Outcome clone_drop_folder(const ClusterPaths& paths, std::optional<client::Duration> timeout) {
  REGROW_TRY(drop_clone(paths, timeout));
  print_line("dropped {}", paths.location());
  if (!is_empty_folder(paths.folder())) note("The files in it that the clone did not make are still there.");
  return Exit::done;
}

Outcome clone_drop_id(const Cluster& cluster, DatabaseId clone) {
  REGROW_LET(clones, find_clones(cluster));
  const std::map<DatabaseId, ClusterPaths> running = running_clones();
  if (clones.contains(clone) && running.contains(clone))
    return clone_drop_folder(running.at(clone), cluster.timeout);
  // The drop is tried even if the clone is not listed: backupd does not list a clone whose backups are
  // damaged.
  REGROW_TRY(release_clone(cluster, clone));
  if (!clones.contains(clone))
    return fail(Errc::not_found, "there is no clone {}; see `regrow clone list`", format_database_id(clone));
  print_line("dropped {}", format_database_id(clone));
  return Exit::done;
}

Outcome recover(const Cluster& cluster, const RecoverArguments& arguments) {
  if (arguments.at.has_value() == arguments.from.has_value())
    return fail(Errc::invalid_argument,
                "give either --at POINT or --from CLONE; see `regrow recover --help`");
  REGROW_TRY(client::validate_table_name(arguments.table));
  REGROW_LET(prefix, parse_key(arguments.prefix));
  const client::KeyRange range = client::KeyRange::with_prefix(prefix);
  return read_still_clone(cluster, {arguments.at, arguments.from, arguments.folder}, "recover",
                          arguments.table,
                          [&](const Cluster& clone) { return copy_rows(clone, cluster, arguments, range); });
}

}  // namespace regrow::cli
