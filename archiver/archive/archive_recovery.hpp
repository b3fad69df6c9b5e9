#pragma once

#include "archiver/archive/backlog.hpp"
#include "archiver/runs/run_format.hpp"
#include "archiver/tail/archive_folder.hpp"
#include "archiver/tail/control.hpp"
#include "archiver/tail/tail.hpp"
#include "archiver/tail/unsorted_log.hpp"

namespace regrow::archiver {

// What the folder holds of one database.
struct ArchiveFiles {
  std::optional<std::uint64_t> control_bytes;
  std::vector<RunInfo> runs;
  std::deque<Lsn> tail;
};

struct ArchiveParts {
  Control control;
  std::vector<RunInfo> runs;
  Tail tail;
  UnsortedLog unsorted;
  std::optional<Backlog> backlog;
};

// Finds how far a database's log is sound, and cuts the archive back to there. Whenever acknowledged log may
// be lost by that, the control file says so first. Gives none if nothing of the database can be read. If it
// may not write, the archive is fit only for reading.
Result<std::optional<ArchiveParts>> recover_archive(const ArchiveFolder& folder, std::uint64_t run_size,
                                                    DatabaseId database, ArchiveFiles files, bool may_write);

}  // namespace regrow::archiver
