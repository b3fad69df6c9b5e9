#pragma once

#include "archiver/log/limits.hpp"
#include "archiver/lookup/lineage.hpp"
#include "common/io/file_store.hpp"

namespace regrow::archiver {

struct RunFailure {
  RunInfo run;
  Error error;
};

struct VerifyStep : Verified {
  // What the archive does not know yet: runs that fail, and damaged ones that are sound again.
  std::vector<RunFailure> failed;
  std::vector<RunInfo> healed;
};

// Checks about `step_bytes` of the runs that hold a database's log, from the cursor on, and the holes between
// them. Runs may be merged and trimmed between steps. A store that is out of reach gives unavailable.
Result<VerifyStep> verify_step(FileStore& store, const Lineage& lineage, ByteView cursor,
                               std::size_t step_bytes = kVerifyStepBytes);

}  // namespace regrow::archiver
