#pragma once

#include "common/base/error.hpp"

namespace regrow {

// Fits a daemon's process to its limits of descriptors and memory, and fails if those are too low. From then
// on, running out of either is waited out, or ends the process with a line that says so. Call it before any
// thread exists.
Status adapt_to_resource_limits();

}  // namespace regrow
