#pragma once

#include "archiver/archive/unsorted_log.hpp"
#include "archiver/folder/dropped_clones.hpp"

namespace regrow::archiver {

// What an Archive is made from.
struct ArchiveParts {
  Control control;
  std::vector<RunInfo> runs;
  Tail tail;
  std::unique_ptr<UnsortedLog> unsorted;
};

// What start-up has found in the folder.
struct RecoveredFolder {
  DroppedClones drops;
  std::vector<ArchiveParts> archives;  // A database of which no file can be read is left out.
  // The run files that no archive can use, by name, each with a sentence about what is wrong.
  std::map<std::string, std::string> stray_runs;
};

// The archiver's start-up. Finds how far each database's log is sound, and cuts its archive back to there. If
// a cut may lose acknowledged log, the control file says so before anything is cut. Without `may_write` it
// changes no file, and the archives are fit only for reading.
Result<RecoveredFolder> recover_folder(const ArchiveFolder& folder, const LogOptions& options,
                                       bool may_write);

}  // namespace regrow::archiver
