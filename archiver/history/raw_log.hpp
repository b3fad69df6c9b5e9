#pragma once

#include "archiver/lookup/lineage.hpp"
#include "common/io/file_store.hpp"

namespace regrow::archiver {

// Gives log back as the node sent it: whole groups from the start of `lsns` on, as schemas/common.capnp
// describes for RawLog. A run is sorted by page, so its log is put together again from its page blocks and
// its events. That reads every block which has a later record, and so is cheap only near the end of a run.
//
// If a run turns out to be missing or damaged, `damaged_run` is set.
Result<Bytes> read_raw_log(FileStore& store, const Lineage& lineage, LsnRange lsns,
                           std::optional<RunInfo>& damaged_run);

}  // namespace regrow::archiver
