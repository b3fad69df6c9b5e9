#include "backupd/catalog/catalog_view.hpp"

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

BackupList Database::salvageable() const {
  BackupList all = partial;
  std::erase_if(all, [&](const auto& backup) {
    return backup->identity.epoch != identity.epoch && backup->end_lsn > epoch_start;
  });
  std::sort(all.begin(), all.end(), [](const auto& a, const auto& b) { return a->id < b->id; });
  return all;
}

BackupList Database::sources(Epoch epoch) const {
  BackupList all = epoch == identity.epoch ? salvageable() : BackupList();
  all.insert(all.end(), usable.begin(), usable.end());
  std::sort(all.begin(), all.end(), [](const auto& a, const auto& b) { return a->id > b->id; });
  return all;
}

std::shared_ptr<const Backup> Database::made_from(UploadId upload) const {
  const auto found = std::find_if(usable.rbegin(), usable.rend(), [&](const auto& backup) {
    return backup->source == BackupSource::upload && backup->upload == upload;
  });
  return found == usable.rend() ? nullptr : *found;
}

BackupList Database::described() const {
  BackupList all = usable;
  all.insert(all.end(), partial.begin(), partial.end());
  all.insert(all.end(), lost.begin(), lost.end());
  std::sort(all.begin(), all.end(), [](const auto& a, const auto& b) { return a->id < b->id; });
  return all;
}

bool Database::is_newest_unusable() const {
  return !unusable.empty() && (usable.empty() || unusable.rbegin()->first > usable.back()->id);
}

Lsn Database::oldest_needed_lsn() const {
  Lsn oldest = has_undescribed() ? Lsn{} : Lsn::max();
  for (const auto& backup : described()) oldest = std::min(oldest, backup->oldest_open_lsn);
  return oldest;
}

std::uint64_t Database::own_bytes() const {
  std::uint64_t total = 0;
  std::set<ImageId> counted;
  for (const auto& backup : described()) {
    total += backup->manifest_bytes();
    if (backup->is_inherited()) continue;
    for (const ImageFile& image : backup->images) total += counted.insert(image.id).second ? image.bytes : 0;
  }
  return total;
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

std::set<ImageId> CatalogView::used_images(DatabaseId owner) const {
  std::set<ImageId> used;
  for (const auto& [id, database] : databases) {
    for (const auto& backup : database.described()) {
      if (backup->owner() != owner) continue;
      for (const ImageFile& image : backup->images) used.insert(image.id);
    }
  }
  return used;
}

Pin CatalogView::oldest_pin(DatabaseId database) const {
  Pin pin;
  for (const auto& [id, user] : databases) {
    if (id == database) continue;
    const Lsn oldest = user.oldest_needed_lsn();
    // Log below a fork belongs to the parent, so walk up to the ancestor whose log holds the oldest LSN that
    // `user` needs. The count ends the walk if the parents form a circle.
    const Database* holder = &user;
    for (std::size_t left = databases.size(); left > 0 && holder->identity.database != database; --left) {
      const auto parent = databases.find(holder->origin.parent);
      // The archiver makes a clone's archive from the parent's state at the fork, and may have yet to do so.
      const bool needs_fork = holder == &user && !user.usable.empty() && user.usable.front()->is_inherited();
      if (parent == databases.end() || (oldest >= holder->origin.fork_lsn && !needs_fork)) break;
      holder = &parent->second;
    }
    if (holder->identity.database == database && oldest < pin.lsn) pin = {oldest, id};
  }
  return pin;
}

Lsn CatalogView::oldest_needed_lsn(DatabaseId database) const {
  const Lsn own = databases.at(database).oldest_needed_lsn();
  return own == Lsn::max() ? Lsn{} : std::min(own, oldest_pin(database).lsn);
}

bool CatalogView::hides_pins_on(DatabaseId database) const {
  return unreadable.size() > unreadable.count(database) ||
         std::any_of(databases.begin(), databases.end(), [&](const auto& other) {
           return other.first != database && other.second.origin.parent != DatabaseId{} &&
                  other.second.has_undescribed();
         });
}

Status CatalogView::check_droppable(DatabaseId clone) const {
  const auto found = databases.find(clone);
  if (found != databases.end() && found->second.origin.parent == DatabaseId{}) {
    return fail(Errc::invalid_argument, "database {:016x} is no clone, and only a clone can be dropped",
                clone.value);
  }
  for (const auto& [id, database] : databases) {
    if (database.origin.parent != clone || clone == DatabaseId{}) continue;
    return fail(Errc::invalid_argument, "database {:016x} has the clone {:016x}; drop that first",
                clone.value, id.value);
  }
  return {};
}

}  // namespace regrow::backupd
