#pragma once

#include <string>
#include <string_view>

namespace regrow {

// Rises only if a release cannot serve a message of an earlier one.
inline constexpr int kProtocolVersion = 1;

// What --version prints.
std::string version_text(std::string_view program);

}  // namespace regrow
