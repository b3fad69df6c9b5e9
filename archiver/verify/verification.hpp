#pragma once

#include "archiver/log/limits.hpp"
#include "archiver/lookup/lineage.hpp"
#include "common/io/file_store.hpp"

namespace regrow::archiver {

// A run that could not be read, and why.
struct RunFailure {
  RunInfo run;
  Error error;
};

// The result of one step: the answer for the caller, and what ingest must be told.
struct VerifyStep : Verified {
  // Runs that failed but do not count as damaged yet, and runs that count as damaged but are sound again.
  std::vector<RunFailure> failed;
  std::vector<RunInfo> healed;
};

// Checks about `step_bytes` of the runs that hold a database's log, from the cursor on, and reports the holes
// between those runs. Runs may be merged and trimmed between steps. A store that is out of reach gives
// unavailable.
Result<VerifyStep> verify_step(FileStore& store, const Lineage& lineage, ByteView cursor,
                               std::size_t step_bytes = kVerifyStepBytes);

}  // namespace regrow::archiver
