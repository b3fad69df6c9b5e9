#pragma once

#include <map>
#include <memory>
#include <set>
#include <vector>

#include "backupd/images/manifest.hpp"

namespace regrow::backupd {

using BackupList = std::vector<std::shared_ptr<const Backup>>;

// What the catalog knows of one database. Each backup is in either `usable` or `unusable`. An unusable backup
// whose summary is known is also in either `partial` or `lost`.
struct Database {
  Identity identity;
  Origin origin;
  Lsn epoch_start;                           // Where the last takeover began, or 0 if that is not known.
  bool is_temporary = false;                 // A clone that ends with its node.
  BackupList usable;                         // Oldest first.
  std::map<BackupId, std::string> unusable;  // With the reason for each.
  BackupList partial;                        // Unusable, but some pages may be sound.
  BackupList lost;                           // Unusable, and no page can be read.

  // Finds a usable backup. The id 0 stands for the newest.
  Result<std::shared_ptr<const Backup>> find(BackupId id) const;
  // The partial backups that are known not to be from a history that a takeover ended (R11), oldest first.
  BackupList salvageable() const;
  // The backups in which a node of this epoch may look for pages, newest first. An epoch that has not
  // attached yet gets no partial backups, because only its attach says where the old history ended (R11).
  BackupList sources(Epoch epoch) const;
  // The usable backup that an upload became, or null.
  std::shared_ptr<const Backup> made_from(UploadId upload) const;

  // All backups whose summary is known, usable or not, oldest first.
  BackupList described() const;
  // Whether some backup's summary is unknown, so that nobody knows which images and log it needs.
  bool has_undescribed() const { return unusable.size() > partial.size() + lost.size(); }
  bool is_newest_unusable() const;
  // No backup of this database needs log below this LSN. That includes the log of transactions that were open
  // at a backup (R7).
  Lsn oldest_needed_lsn() const;
  // The size of the database's manifests, and of the images that it does not inherit.
  std::uint64_t own_bytes() const;
};

// The oldest LSN in a database's log that any of its clones needs, and which clone that is.
struct Pin {
  Lsn lsn = Lsn::max();
  DatabaseId clone;
};

// The catalog at one moment. The Catalog makes a new view for each change. A view never changes once it is
// shared, so any thread may read it.
struct CatalogView {
  std::map<DatabaseId, Database> databases;
  std::set<DatabaseId> unreadable;  // These have manifests, but no readable file.
  std::uint64_t retirements = 0;    // Rises before any file is deleted.

  // These three refuse an unknown database with not_found, and the first two refuse an ended epoch with
  // wrong_identity (R10, R11). A later epoch may read, but must attach before `find` lets it write. The
  // pointer lasts as long as the view.
  Result<const Database*> find_to_read(Identity identity) const;
  Result<const Database*> find(Identity identity) const;
  Result<const Database*> find_any_epoch(DatabaseId database) const {
    return find_to_read({database, Epoch::max()});
  }
  // The usable backups of one database, which may be unknown, or of all if its id is 0.
  Result<BackupList> list(Identity identity) const;

  // The images of `owner` that any manifest names, including the manifests of its clones (R7).
  std::set<ImageId> used_images(DatabaseId owner) const;
  Pin oldest_pin(DatabaseId database) const;
  // No backup of the database, or of its clones, needs its log below this (R7).
  Lsn oldest_needed_lsn(DatabaseId database) const;
  // Whether some unreadable manifest may belong to a clone of this database. If so, the database's pins are
  // unknown, and none of its files or log may be deleted (R7).
  bool hides_pins_on(DatabaseId database) const;
  // Only a clone that has no clones may be dropped. An unknown database passes too, so that a drop can be
  // repeated.
  Status check_droppable(DatabaseId clone) const;
};

}  // namespace regrow::backupd
