#pragma once

// In the metadata, a run has the key "run/", then its database id and first LSN, big-endian. The value is a
// copy of its footer.

#include <map>
#include <vector>

#include "archiver/run_format.hpp"
#include "common/io/file_store.hpp"
#include "common/io/metadata.hpp"

namespace regrow::archiver {

// Call it once the run is published (R6).
Status register_run(Metadata& metadata, const RunInfo& run);
Status unregister_run(Metadata& metadata, const RunInfo& run);

struct RecoveredRuns {
  std::map<DatabaseId, std::vector<RunInfo>> runs;  // In LSN order, without overlaps.
  std::map<std::string, std::string> damage;        // From a file's name to what is wrong with it.
};

// Brings the registry and the files into agreement, at start-up. A sound file that is not registered becomes
// so, or is removed if other runs have all of its log. A damaged file is never removed, and a registered run
// whose file is missing stays listed, so that a lookup that needs it fails.
Result<RecoveredRuns> recover_runs(FileStore& store, Metadata& metadata);

}  // namespace regrow::archiver
