#pragma once

#include <cstdint>
#include "common/base/error.hpp"

namespace regrow::cli {

// The exit status of a command.
enum class Exit : std::uint8_t {
  done = 0,
  negative = 1,  // Not found, or a check failed.
  usage = 2,
  refused = 3,  // The cluster refused, or did not answer.
  interrupted = 130,
};

// An error is printed by main, and exit_for then gives the status.
using Outcome = Result<Exit>;

inline Exit exit_for(Errc code) {
  if (code == Errc::not_found) return Exit::negative;
  return code == Errc::invalid_argument ? Exit::usage : Exit::refused;
}

}  // namespace regrow::cli
