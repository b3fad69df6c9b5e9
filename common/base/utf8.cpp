#include "common/base/utf8.hpp"

#include <boost/locale/utf.hpp>
#include <iterator>

namespace regrow {

Character first_character(ByteView bytes) {
  auto end = bytes.begin();
  const std::uint32_t code = boost::locale::utf::utf_traits<char>::decode(end, bytes.end());
  if (!boost::locale::utf::is_valid_codepoint(code)) return {};
  return {code, static_cast<std::size_t>(end - bytes.begin())};
}

std::size_t utf8_length(ByteView bytes) {
  // Most text is ASCII, which is passed eight bytes at a time.
  constexpr std::uint64_t kHighBits = 0x8080808080808080;
  for (std::size_t length = 0;;) {
    while (length + 8 <= bytes.size() && (load<std::uint64_t>(&bytes[length]) & kHighBits) == 0) length += 8;
    const std::size_t next = first_character(bytes.substr(length)).bytes;
    if (next == 0) return length;
    length += next;
  }
}

void append_character(std::string& text, std::uint32_t code) {
  boost::locale::utf::utf_traits<char>::encode(code, std::back_inserter(text));
}

}  // namespace regrow
