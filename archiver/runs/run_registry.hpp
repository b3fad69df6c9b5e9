#pragma once

// The registry lists the runs in LMDB, so that start-up need not open each file. A run's key is "run/", then
// its database id, its first LSN and its end, big-endian. The value is a copy of the run's footer.

#include <map>
#include <span>
#include <vector>

#include "archiver/runs/run_format.hpp"
#include "common/io/file_store.hpp"
#include "common/io/metadata.hpp"

namespace regrow::archiver {

// R6: call this only once the run is published. `replaced` has the runs that were merged into it.
Status register_run(Metadata& metadata, const RunInfo& run, std::span<const RunInfo> replaced = {});
Status unregister_run(Metadata& metadata, const RunInfo& run);
Status unregister_runs(Metadata& metadata, DatabaseId database);
// Erases every record whose key begins with `prefix`, in one commit.
Status erase_records(Metadata& metadata, ByteView prefix);
// Removes the file, which may be missing, and then unregisters the run.
Status remove_run(FileStore& store, Metadata& metadata, const RunInfo& run);

struct RecoveredRuns {
  std::map<DatabaseId, std::vector<RunInfo>> runs;  // In LSN order, without overlaps.
  std::map<std::string, std::string> damage;        // From a file's name to what is wrong with it.
};

// Brings the registry and the files into agreement, at start-up (R6):
//
// - A sound file that is not in the registry is registered.
// - A run is removed only if other sound runs have all of its log. That finishes a merge that was cut short.
// - A registered run whose file is missing stays listed, so that a lookup that needs the run fails (R3).
//
// Without `may_write`, it gives the same runs and changes nothing.
Result<RecoveredRuns> recover_runs(FileStore& store, Metadata& metadata, bool may_write = true);

}  // namespace regrow::archiver
