#pragma once

#include <map>
#include <memory>
#include <set>
#include <vector>

#include "backupd/images/manifest.hpp"

namespace regrow::backupd {

using BackupList = std::vector<std::shared_ptr<const Backup>>;

struct Database {
  Identity identity;
  Origin origin;
  Lsn epoch_start;                           // Where the last takeover began, or 0 if that is not known.
  bool is_temporary = false;                 // A clone that ends with its node.
  BackupList usable;                         // Oldest first.
  std::map<BackupId, std::string> unusable;  // With the reason.
  BackupList partial;                        // The unusable ones that may still have sound pages.
  BackupList lost;                           // The other unusable ones whose summary is known.

  // 0 means the newest usable one.
  Result<std::shared_ptr<const Backup>> find(BackupId id) const;
  // The partial backups that are known not to be from a history that a takeover ended (R11), oldest first.
  BackupList salvageable() const;
  // Where to look for pages, newest first. Until a new epoch has attached, it is not known which partial
  // backups are of its history.
  BackupList sources(Epoch epoch) const;
  // The usable backup that an upload became, or null.
  std::shared_ptr<const Backup> made_from(UploadId upload) const;

  // All whose summary is known, oldest first.
  BackupList described() const;
  bool has_undescribed() const { return unusable.size() > partial.size() + lost.size(); }
  bool is_newest_unusable() const;
  // Its backups need no log below this.
  Lsn oldest_needed_lsn() const;
  // Of its manifests and of the images that it does not inherit.
  std::uint64_t own_bytes() const;
};

// The oldest log of a database that any of its clones needs.
struct Pin {
  Lsn lsn = Lsn::max();
  DatabaseId clone;
};

// The catalog at one moment. Once shared it never changes, so any thread may read it.
struct CatalogView {
  std::map<DatabaseId, Database> databases;
  std::set<DatabaseId> unreadable;  // Start-up found manifests of these, and could read none of their files.
  std::uint64_t retirements = 0;    // Rises before any file is deleted.

  // Give not_found or wrong_identity (R10). A later epoch may read, and must attach before it writes. The
  // pointer lasts as long as the view.
  Result<const Database*> find_to_read(Identity identity) const;
  Result<const Database*> find(Identity identity) const;
  Result<const Database*> find_any_epoch(DatabaseId database) const {
    return find_to_read({database, Epoch::max()});
  }
  // The usable backups of one database, which may be unknown, or of all if its id is 0.
  Result<BackupList> list(Identity identity) const;

  // Those of a database's images that any manifest names, its clones' included.
  std::set<ImageId> used_images(DatabaseId owner) const;
  Pin oldest_pin(DatabaseId database) const;
  // No backup of the database, or of its clones, needs its log below this (R7).
  Lsn oldest_needed_lsn(DatabaseId database) const;
  // Whether a manifest that cannot be read may be that of one of its clones.
  bool hides_pins_on(DatabaseId database) const;
  // A database that is unknown may be dropped.
  Status check_droppable(DatabaseId clone) const;
};

}  // namespace regrow::backupd
