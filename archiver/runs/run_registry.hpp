#pragma once

// In the metadata, a run has the key "run/", then its database id, its first LSN and its end, big-endian. The
// value is a copy of its footer.

#include <map>
#include <span>
#include <vector>

#include "archiver/runs/run_format.hpp"
#include "common/io/file_store.hpp"
#include "common/io/metadata.hpp"

namespace regrow::archiver {

// Call it once the run is published (R6). `replaced` has those that it was merged from.
Status register_run(Metadata& metadata, const RunInfo& run, std::span<const RunInfo> replaced = {});
Status unregister_run(Metadata& metadata, const RunInfo& run);
Status unregister_runs(Metadata& metadata, DatabaseId database);
// Removes the file, which may be missing, and then unregisters it.
Status remove_run(FileStore& store, Metadata& metadata, const RunInfo& run);

struct RecoveredRuns {
  std::map<DatabaseId, std::vector<RunInfo>> runs;  // In LSN order, without overlaps.
  std::map<std::string, std::string> damage;        // From a file's name to what is wrong with it.
};

// Brings the registry and the files into agreement, at start-up. A sound file that is not registered becomes
// so. A run is removed only if sound runs have all of its log, which is how a merge that was cut short is
// finished or undone. A registered run whose file is missing stays listed, so that a lookup that needs it
// fails. If it may not write, it gives the same runs and changes nothing.
Result<RecoveredRuns> recover_runs(FileStore& store, Metadata& metadata, bool may_write = true);

}  // namespace regrow::archiver
