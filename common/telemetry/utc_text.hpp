#pragma once

#include <chrono>
#include <string>

namespace regrow {

// When something happened, for people: "2027-01-02 03:14 UTC".
std::string utc_text(std::chrono::system_clock::time_point time);

}  // namespace regrow
