#include "cluster/cli/holdings.hpp"

#include <algorithm>
#include <map>

#include "common/access.hpp"

namespace regrow::cli {
namespace {

// Each database, and whether it is a clone.
using Databases = std::map<DatabaseId, bool>;

Result<DatabaseId> choose(const Cluster& cluster, const Databases& databases) {
  if (!cluster.settings.node.database.empty()) return parse_database_id(cluster.settings.node.database);
  if (databases.size() == 1) return databases.begin()->first;
  const Result<client::NodeStatus> status = cluster.ask_node();
  if (status) return status->identity.database;

  // A clone's configuration names its database.
  std::vector<DatabaseId> originals;
  std::string names;
  for (const auto& [id, is_clone] : databases) {
    if (is_clone) continue;
    originals.push_back(id);
    names += " " + format_database_id(id);
  }
  if (originals.size() == 1) return originals.front();
  if (originals.empty()) return Failure(status.error());
  return fail(Errc::invalid_argument, "the node does not answer, so set node.database to one of these:{}",
              names);
}

// Whether the archiver has refused a point for lack of sound log.
bool is_out_of_reach(const Result<client::ArchivedState>& point) {
  return !point && (point.error().code == Errc::gap || point.error().code == Errc::corrupt);
}

}  // namespace

Result<client::BackupClient> connect_to_daemons(const Cluster& cluster) {
  return client::BackupClient::open(cluster.settings.backup.address, cluster.settings.archiver.address,
                                    cluster.client_options());
}

Result<Holdings> Holdings::read(const Cluster& cluster) {
  REGROW_LET(backups, client::list_backups(cluster.settings.backup.address, cluster.client_options()));
  const auto archives = client::archiver_status(cluster.settings.archiver.address, cluster.client_options());
  const std::vector<client::ArchiveStatus> known = archives.value_or(std::vector<client::ArchiveStatus>());
  Databases databases;
  for (const auto& archive : known)
    databases[archive.identity.database] = archive.origin.parent != DatabaseId{};
  for (const auto& backup : backups)
    databases[backup.identity.database] = backup.origin.parent != DatabaseId{};
  REGROW_LET(ours, choose(cluster, databases));

  Holdings holdings{
      ours, std::move(backups),
      archives ? fail(Errc::not_found, "the archiver has no archive of database {}", format_database_id(ours))
               : Failure(archives.error())};
  std::erase_if(holdings.backups, [&](const auto& backup) { return backup.identity.database != ours; });
  for (const auto& archive : known) {
    if (archive.identity.database == ours) holdings.archive = archive;
  }
  return holdings;
}

Result<std::vector<RestorableRange>> Holdings::restorable(client::BackupClient& daemons) const {
  std::vector<RestorableRange> ranges;
  if (!archive && archive.error().code == Errc::not_found) return ranges;
  REGROW_TRY(archive);
  for (const LsnRange stretch : archive->stretches) {
    const auto first = std::find_if(backups.begin(), backups.end(), [&](const client::BackupInfo& backup) {
      return stretch.begin <= backup.oldest_open_lsn && backup.end_lsn <= stretch.end;
    });
    if (first == backups.end()) continue;
    const Result<client::ArchivedState> last = daemons.locate(archive->identity, {stretch.end});
    const Result<client::ArchivedState> start =
        daemons.locate_from(archive->identity, std::max(first->end_lsn, first->origin.fork_lsn));
    if (is_out_of_reach(start) || is_out_of_reach(last)) continue;
    REGROW_TRY(start);
    REGROW_TRY(last);
    if (last->lsn < start->lsn) continue;
    const std::uint64_t backup_us =
        1000 * static_cast<std::uint64_t>(std::max<std::int64_t>(first->unix_ms, 0));
    RestorableRange range{start->lsn, last->lsn, std::max(backup_us, start->last_commit_us),
                          last->last_commit_us};
    // No commit has followed the backup. Nothing is known of the time in a hole.
    if (range.to_us < range.from_us && stretch == archive->stretches.back()) range.to_us = range.from_us;
    range.from_us = std::min(range.from_us, range.to_us);
    ranges.push_back(range);
  }
  return ranges;
}

}  // namespace regrow::cli
