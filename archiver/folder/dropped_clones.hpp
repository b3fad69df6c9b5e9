#pragma once

// In LMDB, a dropped clone has the key "dropped/", then its id. The value is the u64 sequence number of the
// drop. The clone is dropped once that key is committed. Its files are removed afterwards, or at the next
// start.

#include <map>

#include "archiver/folder/archive_folder.hpp"
#include "common/base/ids.hpp"

namespace regrow::archiver {

// The clones that were dropped most recently, so that a late request does not bring a clone back. The
// ArchiveSet owns it, on ingest's thread.
class DroppedClones {
 public:
  // With `may_write`, it also removes the files that dropped clones have left.
  static Result<DroppedClones> recover(const ArchiveFolder& folder, bool may_write);

  Status add(Metadata& metadata, DatabaseId database);
  // Gives wrong_identity for a clone that was dropped.
  Status check(DatabaseId database) const;

 private:
  std::map<DatabaseId, std::uint64_t> numbers_;
  std::uint64_t last_number_ = 0;
};

}  // namespace regrow::archiver
