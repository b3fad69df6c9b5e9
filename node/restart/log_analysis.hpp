#pragma once

#include "node/base/checkpoint.hpp"
#include "node/wal/log_reader.hpp"

namespace regrow::node {

// Carries a checkpoint forward to the log's end, without touching a page. The checkpoint's transactions are
// then the losers, which must be rolled back. Its dirty pages are the pages that the device may have in an
// older state.
Status analyse_log(Checkpoint& state, LogReader& log, Lsn end);

}  // namespace regrow::node
