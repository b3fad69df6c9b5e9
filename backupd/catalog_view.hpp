#pragma once

#include <map>
#include <memory>
#include <vector>

#include "backupd/manifest.hpp"

namespace regrow::backupd {

using BackupList = std::vector<std::shared_ptr<const Backup>>;

struct Database {
  Identity identity;
  Origin origin;
  BackupList usable;                         // Oldest first.
  std::map<BackupId, std::string> unusable;  // With the reason.
  BackupList partial;                        // The unusable ones that may still have sound pages.

  // 0 means the newest usable one.
  Result<std::shared_ptr<const Backup>> find(BackupId id) const;
  // Where to look for pages, newest first. A node cannot see partial backups, so it cannot tell whether one
  // of another epoch is from a dead history (R11), and those are left out.
  BackupList sources(Epoch epoch) const;
  // The usable backup that an upload became, or null.
  std::shared_ptr<const Backup> made_from(UploadId upload) const;
};

// The catalog at one moment. Once shared it never changes, so any thread may read it.
struct CatalogView {
  std::map<DatabaseId, Database> databases;

  // Give not_found or wrong_identity (R10). A later epoch may read, and must attach before it writes. The
  // pointer lasts as long as the view.
  Result<const Database*> find_to_read(Identity identity) const;
  Result<const Database*> find(Identity identity) const;
  // The usable backups of one database, which may be unknown, or of all if its id is 0.
  Result<BackupList> list(Identity identity) const;
};

}  // namespace regrow::backupd
