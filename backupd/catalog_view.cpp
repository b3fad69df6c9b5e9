#include "backupd/catalog_view.hpp"

#include <algorithm>

namespace regrow::backupd {

Result<std::shared_ptr<const Backup>> Database::find(BackupId id) const {
  if (id == BackupId{}) {
    if (!usable.empty()) return usable.back();
    return fail(Errc::not_found, "database {:016x} has no usable backup; run `regrow backup create`",
                identity.database.value);
  }
  const auto found =
      std::lower_bound(usable.begin(), usable.end(), id,
                       [](const auto& backup, BackupId wanted) { return backup->id < wanted; });
  if (found != usable.end() && (*found)->id == id) return *found;
  if (const auto damaged = unusable.find(id); damaged != unusable.end()) {
    return fail(Errc::corrupt, "backup {} is not usable: {}; use another from `regrow backup list`", id.value,
                damaged->second);
  }
  return fail(Errc::not_found, "database {:016x} has no backup {}; see `regrow backup list`",
              identity.database.value, id.value);
}

BackupList Database::sources(Epoch epoch) const {
  BackupList all = usable;
  std::copy_if(partial.begin(), partial.end(), std::back_inserter(all),
               [&](const auto& backup) { return backup->identity.epoch == epoch; });
  std::sort(all.begin(), all.end(), [](const auto& a, const auto& b) { return a->id > b->id; });
  return all;
}

std::shared_ptr<const Backup> Database::made_from(UploadId upload) const {
  const auto found = std::find_if(usable.rbegin(), usable.rend(), [&](const auto& backup) {
    return backup->source == BackupSource::upload && backup->upload == upload;
  });
  return found == usable.rend() ? nullptr : *found;
}

Result<const Database*> CatalogView::find_to_read(Identity identity) const {
  const auto found = databases.find(identity.database);
  if (found == databases.end()) {
    return fail(Errc::not_found,
                "backupd does not have database {:016x}; check backup.address and backup.dir",
                identity.database.value);
  }
  if (found->second.identity.epoch > identity.epoch) {
    return fail(Errc::wrong_identity,
                "backupd has database {:016x} at epoch {}, not {}; check that this is its current node",
                identity.database.value, found->second.identity.epoch.value, identity.epoch.value);
  }
  return &found->second;
}

Result<const Database*> CatalogView::find(Identity identity) const {
  REGROW_LET(database, find_to_read(identity));
  if (database->identity == identity) return database;
  return fail(Errc::wrong_identity, "backupd has database {:016x} at epoch {}; attach with epoch {} first",
              identity.database.value, database->identity.epoch.value, identity.epoch.value);
}

Result<BackupList> CatalogView::list(Identity identity) const {
  BackupList backups;
  if (identity.database == DatabaseId{}) {
    for (const auto& [id, database] : databases) {
      backups.insert(backups.end(), database.usable.begin(), database.usable.end());
    }
  } else if (databases.contains(identity.database)) {
    REGROW_LET(database, find_to_read(identity));
    backups = database->usable;
  }
  return backups;
}

}  // namespace regrow::backupd
