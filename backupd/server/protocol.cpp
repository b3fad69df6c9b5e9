#include "backupd/server/protocol.hpp"

namespace regrow::backupd {

Status authorize(const Caller& caller, const Request& request) {
  const DatabaseId database = request.identity.database;
  if (request.is<ListBackups>()) return caller.require(Right::observe, database);
  if (request.is<Fetch, RequestRoll, Verify, LogQuery>()) return caller.require(Right::recover, database);
  if (const auto* query = std::get_if<StandingQuery>(&request.body))
    return caller.require(query->standby ? Right::store : Right::observe, database);
  // The archiver's address concerns every database, so a key that is limited to some databases is refused.
  if (request.is<SetArchiver>()) return caller.require(Right::administer, DatabaseId{});
  // The writer actor checks these two, since only the catalog knows the clone's parent.
  if (request.is<Drop, CoverageQuery>()) return {};
  if (const auto* fork = std::get_if<Fork>(&request.body)) {
    if (caller.may(Right::administer, fork->origin.parent)) return {};
    REGROW_TRY(caller.require(Right::recover, fork->origin.parent));
  }
  return caller.require(Right::store, database);
}

std::vector<BackupInfo> infos_of(const BackupList& backups) {
  std::vector<BackupInfo> infos;
  for (const auto& backup : backups) infos.push_back(backup->info());
  return infos;
}

Bytes encode_reply(std::uint64_t id, const Images& images) {
  return encode_reply(
      id, ImagesView{images.backup, images.min_lsn, images.page_count, images.blocks(), images.owner});
}

}  // namespace regrow::backupd
