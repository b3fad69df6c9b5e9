#include "common/base/error.hpp"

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
  while (!text.empty()) {
    const auto byte = static_cast<unsigned char>(text.front());
    // U+0080 to U+009F are control characters too, and terminals obey them.
    const bool is_c1 =
        byte == 0xc2 && text.size() > 1 && (static_cast<unsigned char>(text[1]) & 0xe0U) == 0x80;
    const std::string_view character = text.substr(0, is_c1 ? 2 : 1);
    if (is_c1 || byte < 0x20 || byte == 0x7f) {
      for (const char c : character) line += fmt::format("\\x{:02x}", static_cast<unsigned char>(c));
    } else {
      line += character;
    }
    text.remove_prefix(character.size());
  }
  return line;
}

void assertion_failed(const char* condition, const char* file, int line) {
  fmt::print(stderr, "regrow: bug: {}:{}: {} does not hold\n", file, line, condition);
  std::abort();
}

}  // namespace regrow
