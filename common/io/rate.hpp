#pragma once

#include "common/io/ports.hpp"

namespace regrow {

inline Duration time_at_rate(std::uint64_t bytes, std::uint64_t bytes_per_second) {
  return Duration(
      static_cast<Duration::rep>(1e6 * static_cast<double>(bytes) / static_cast<double>(bytes_per_second)));
}

}  // namespace regrow
