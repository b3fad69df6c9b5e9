#include "common/error.hpp"

#include <cstdio>
#include <cstdlib>

namespace regrow {

Failure with_context(const Error& error, std::string_view context) {
  return fail(error.code, "{}: {}", context, error.message);
}

std::string quoted_text(std::string_view bytes) {
  constexpr std::size_t kMostBytes = 200;
  std::string text = "'";
  for (const char c : bytes.substr(0, kMostBytes)) {
    const auto byte = static_cast<unsigned char>(c);
    if (byte < 0x20 || byte >= 0x7f || c == '\\' || c == '\'') {
      text += fmt::format("\\x{:02x}", byte);
    } else {
      text += c;
    }
  }
  return text + (bytes.size() > kMostBytes ? "'..." : "'");
}

std::string one_line(std::string_view text) {
  std::string line;
  for (const char c : text) {
    const auto byte = static_cast<unsigned char>(c);
    line += byte < 0x20 || byte == 0x7f ? fmt::format("\\x{:02x}", byte) : std::string(1, c);
  }
  return line;
}

void assertion_failed(const char* condition, const char* file, int line) {
  fmt::print(stderr, "regrow: bug: {}:{}: {} does not hold\n", file, line, condition);
  std::abort();
}

}  // namespace regrow
