#include <nlohmann/json.hpp>

#include "cluster/admin/daemons/tasks.hpp"
#include "cluster/admin/history/backups.hpp"
#include "cluster/cli/commands.hpp"
#include "cluster/terminal/console.hpp"
#include "common/wire/access.hpp"

namespace regrow::cli {
namespace {

using Json = nlohmann::ordered_json;
using Ranges = std::vector<RestorableRange>;

const char* source_of(const client::BackupInfo& backup) {
  if (backup.is_inherited) return "parent";
  if (backup.is_rolled_forward) return "archive";
  return backup.end_lsn == Lsn{} ? "empty" : "node";
}

Json list_json(const Inventory& inventory, const Result<Ranges>& ranges) {
  Json json{{"database", format_database_id(inventory.database)}, {"backups", Json::array()}};
  for (const client::BackupInfo& backup : inventory.backups) {
    json["backups"].push_back({{"id", backup.id.value},
                               {"time", format_time(backup.unix_ms)},
                               {"unix_ms", backup.unix_ms},
                               {"source", source_of(backup)},
                               {"pages", backup.page_count},
                               {"bytes", backup.stored_bytes},
                               {"added_bytes", backup.added_bytes},
                               {"min_lsn", backup.min_lsn.value},
                               {"end_lsn", backup.end_lsn.value},
                               {"in_bucket", backup.is_in_bucket}});
  }
  Json& restorable = json["restorable"] = ranges ? Json::array() : Json();
  for (const RestorableRange& range : ranges.value_or(Ranges())) {
    restorable.push_back({{"from_lsn", range.from.value},
                          {"to_lsn", range.to.value},
                          {"from_time", format_precise_time(range.from_us)},
                          {"to_time", format_precise_time(range.to_us)}});
  }
  return json;
}

void print_ranges(const Ranges& ranges) {
  if (ranges.empty()) print_line("nothing is restorable");
  for (const RestorableRange& range : ranges) {
    print_line("restorable from {} (LSN {}) to {} (LSN {})", format_precise_time(range.from_us),
               range.from.value, format_precise_time(range.to_us), range.to.value);
  }
}

}  // namespace

Outcome backup_create(const Cluster& cluster, const BackupArguments& arguments) {
  REGROW_LET(id, arguments.from_node ? create_backup(cluster) : create_backup_from_archive(cluster));
  print_line("created backup {}", id.value);
  return Exit::done;
}

Outcome backup_list(const Cluster& cluster, const BackupArguments& arguments) {
  REGROW_LET(inventory, Inventory::read(cluster));
  REGROW_LET(daemons, connect_to_daemons(cluster));
  const Result<Ranges> ranges = inventory.restorable(daemons);
  if (!ranges) note("what is restorable is not known: {}", cluster.with_advice(ranges.error()).message);
  if (arguments.json) {
    print_line("{}", list_json(inventory, ranges).dump());
    return Exit::done;
  }

  constexpr std::string_view kRow = "{:<6}{:<22}{:<8}{:>10}{:>12}{:>12}{:>16}{}";
  const bool has_bucket =
      inventory.archive ? inventory.archive->bucket.has_value() : !cluster.settings.store.url.empty();
  print_line(kRow, "ID", "TIME", "SOURCE", "PAGES", "SIZE", "ADDED", "END LSN",
             has_bucket ? "  IN BUCKET" : "");
  for (const client::BackupInfo& backup : inventory.backups) {
    const char* const uploaded = backup.is_in_bucket ? "  yes" : "  not yet";
    print_line(kRow, backup.id.value, format_time(backup.unix_ms), source_of(backup), backup.page_count,
               format_bytes(backup.stored_bytes), format_bytes(backup.added_bytes), backup.end_lsn.value,
               has_bucket ? uploaded : "");
  }
  if (ranges) print_ranges(*ranges);
  return Exit::done;
}

Outcome backup_verify(const Cluster& cluster, const BackupArguments& arguments) {
  const auto on_problem = [](const std::string& problem) { announce("problem: {}", problem); };
  REGROW_LET(report, verify_backups(cluster, arguments.deep, on_problem));
  print_ranges(report.ranges);
  std::string summary = fmt::format("{} files, {}", format_count(report.files), format_bytes(report.bytes));
  if (const auto& replay = report.replay) {
    summary += fmt::format("; backup {} replayed to LSN {}: {} tables, {} pages, {} rows",
                           replay->backup.value, replay->lsn.value, replay->trees.tables,
                           format_count(replay->trees.pages), format_count(replay->trees.rows));
  }
  print_line("{}: {}", report.is_sound ? "ok" : "FAILED", summary);
  return report.is_sound ? Exit::done : Exit::negative;
}

}  // namespace regrow::cli
