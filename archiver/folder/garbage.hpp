#pragma once

#include "archiver/folder/archive_folder.hpp"
#include "archiver/runs/run_format.hpp"

namespace regrow::archiver {

// Files that no archive needs any more: runs that were merged or trimmed, and all files of dropped clones.
// Ingest hands them to the sweeper once no reader has a view that names them (R7).
struct Garbage {
  std::vector<RunInfo> runs;
  std::vector<DatabaseId> databases;

  bool empty() const { return runs.empty() && databases.empty(); }
  // Removes the files. Whatever could not be removed stays listed here, and the last failure is returned.
  Status remove(const ArchiveFolder& folder);
};

// Removes all files of a database, and unregisters its runs. Nothing may be reading or writing those files.
Status purge(const ArchiveFolder& folder, DatabaseId database);

}  // namespace regrow::archiver
