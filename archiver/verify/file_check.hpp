#pragma once

#include "archiver/runs/run_format.hpp"
#include "archiver/tail/tail.hpp"

namespace regrow::archiver {

// The files that one archive relies on. Ingest lists them, and the sweeper checks them on its own thread.
struct ExpectedFiles {
  DatabaseId database;
  std::deque<Lsn> tail;
  std::shared_ptr<const std::vector<RunInfo>> runs;
  std::set<Lsn> damaged_runs;  // These are known to be missing or damaged already.
};

// Looks for the archives' files by name, because workspaces, caches and open descriptors would hide a
// deletion. Gives the runs that are newly missing. Fails if the folder, a control file or a tail file is
// gone, because only start-up can then work out what is left.
Result<std::vector<RunInfo>> find_missing_runs(const ArchiveFolder& folder,
                                               const std::vector<ExpectedFiles>& archives);

}  // namespace regrow::archiver
