#pragma once

// In the metadata, a dropped database has the key "dropped/", then its id. The value is the u64 number of the
// drop. That commit is the drop: the files go afterwards, or at the next start.

#include <map>

#include "archiver/tail/archive_folder.hpp"
#include "common/base/ids.hpp"

namespace regrow::archiver {

// The databases that were dropped last, so that a late request does not bring one back. For one thread.
class Drops {
 public:
  // Also removes what is left of them, if it may write.
  static Result<Drops> recover(const ArchiveFolder& folder, bool may_write);

  Status add(Metadata& metadata, DatabaseId database);
  // Gives wrong_identity for one that was dropped.
  Status check(DatabaseId database) const;

 private:
  std::map<DatabaseId, std::uint64_t> numbers_;
  std::uint64_t last_number_ = 0;
};

// Removes all files of a database, and unregisters its runs. Nothing may be reading or writing them.
Status purge(const ArchiveFolder& folder, DatabaseId database);

}  // namespace regrow::archiver
