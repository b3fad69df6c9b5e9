#include "cluster/admin/daemons/inventory.hpp"

#include <algorithm>

namespace regrow::cli {
namespace {

// A node that was started by hand may serve another database than the one that the folder has noted.
Result<DatabaseId> database_among(const Cluster& cluster, const HeldDatabases& held) {
  const std::string named = cluster.named_database();
  Result<DatabaseId> chosen = choose_database(named, held);
  const bool is_held_alone_or_by_name =
      chosen && held.contains(*chosen) && (held.size() == 1 || !named.empty());
  if (is_held_alone_or_by_name || !cluster.settings.node.database.empty()) return chosen;
  const Result<client::NodeStatus> node = cluster.ask_node();
  if (node) return node->identity.database;
  if (!chosen && chosen.error().code == Errc::not_found) return Failure(node.error());
  return chosen;
}

// Whether the archiver has refused a point for lack of sound log.
bool is_out_of_reach(const Result<client::ArchivedState>& point) {
  return !point && (point.error().code == Errc::gap || point.error().code == Errc::corrupt);
}

}  // namespace

HeldDatabases held_databases(std::span<const client::ArchiveStatus> archives,
                             std::span<const client::BackupInfo> backups) {
  HeldDatabases held;
  for (const client::ArchiveStatus& archive : archives)
    held[archive.identity.database] = archive.origin.parent;
  for (const client::BackupInfo& backup : backups) held[backup.identity.database] = backup.origin.parent;
  return held;
}

Result<Inventory> Inventory::read(const Cluster& cluster) {
  REGROW_LET(backups, client::list_backups(cluster.settings.backup.address, cluster.client_options()));
  const auto archives = client::archiver_status(cluster.settings.archiver.address, cluster.client_options());
  const std::vector<client::ArchiveStatus> known = archives.value_or(std::vector<client::ArchiveStatus>());
  REGROW_LET(ours, database_among(cluster, held_databases(known, backups)));

  Inventory inventory{
      ours, std::move(backups),
      archives ? fail(Errc::not_found, "the archiver has no archive of database {}", format_database_id(ours))
               : Failure(archives.error())};
  std::erase_if(inventory.backups, [&](const auto& backup) { return backup.identity.database != ours; });
  for (const auto& archive : known) {
    if (archive.identity.database == ours) inventory.archive = archive;
  }
  return inventory;
}

Result<std::vector<RestorableRange>> Inventory::restorable(client::BackupClient& daemons) const {
  std::vector<RestorableRange> ranges;
  if (!archive && archive.error().code == Errc::not_found) return ranges;
  REGROW_TRY(archive);
  REGROW_LET(coverage, daemons.coverage(database));
  for (const auto& [lsns, backup_unix_ms] : coverage.restorable) {
    const Result<client::ArchivedState> last = daemons.locate(archive->identity, {lsns.end});
    const Result<client::ArchivedState> start = daemons.locate_from(archive->identity, lsns.begin);
    if (is_out_of_reach(start) || is_out_of_reach(last)) continue;
    REGROW_TRY(start);
    REGROW_TRY(last);
    if (last->lsn < start->lsn) continue;
    const std::uint64_t backup_us =
        1000 * static_cast<std::uint64_t>(std::max<std::int64_t>(backup_unix_ms, 0));
    RestorableRange range{start->lsn, last->lsn, std::max(backup_us, start->last_commit_us),
                          last->last_commit_us};
    // If no commit has followed the backup, the last range ends at the backup's time. An earlier range ends
    // at its last commit all the same, because nothing is known of the time in the hole that follows.
    if (range.to_us < range.from_us && lsns.begin >= archive->start_lsn) range.to_us = range.from_us;
    range.from_us = std::min(range.from_us, range.to_us);
    ranges.push_back(range);
  }
  return ranges;
}

}  // namespace regrow::cli
