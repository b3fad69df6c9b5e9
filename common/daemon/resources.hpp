#pragma once

#include "common/base/error.hpp"

namespace regrow {

// Fits a daemon's process to its limits of descriptors and memory, and fails if a limit is too low. From then
// on, a call that lacks descriptors or memory waits for a while, and then ends the process with a log line
// that names the shortage. Call this before any thread exists.
Status adapt_to_resource_limits();

}  // namespace regrow
