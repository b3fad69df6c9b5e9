#include "common/telemetry/utc_text.hpp"

#include <fmt/chrono.h>

namespace regrow {

std::string utc_text(std::chrono::system_clock::time_point time) {
  return fmt::format("{:%F %R} UTC", fmt::gmtime(std::chrono::system_clock::to_time_t(time)));
}

}  // namespace regrow
