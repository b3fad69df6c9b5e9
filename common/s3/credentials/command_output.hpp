#pragma once

#include <string>

#include "common/base/bytes.hpp"
#include "common/base/error.hpp"
#include "common/s3/base/timeouts.hpp"

namespace regrow::s3 {

// Runs the command with /bin/sh, and gives its standard output if it exits with 0. Past either limit, the
// command and its children are killed. Its standard error is discarded, since it may show secrets.
Result<Bytes> command_output(const std::string& command, std::size_t most_bytes, Clock::duration most_time);

}  // namespace regrow::s3
