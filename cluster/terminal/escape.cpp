#include "cluster/terminal/escape.hpp"

#include <charconv>

#include "common/base/utf8.hpp"

namespace regrow::cli {
namespace {

// The length of the first character, or 0 if that is a control character or is not well-formed UTF-8.
std::size_t printable_length(ByteView bytes) {
  const auto lead = static_cast<unsigned char>(bytes.front());
  if (lead < 0x80) return lead >= 0x20 && lead != 0x7f ? 1 : 0;

  // The codes from 0x80 to 0x9f are control characters too.
  const Character character = first_character(bytes);
  return character.code >= 0xa0 ? character.bytes : 0;
}

// Takes the escape that follows a backslash off the front of `text`.
Result<char> take_escape(std::string_view& text) {
  constexpr std::string_view kLetters = "tn\\";
  constexpr std::string_view kMeanings = "\t\n\\";
  if (const std::size_t index = text.empty() ? kLetters.npos : kLetters.find(text.front());
      index != kLetters.npos) {
    text.remove_prefix(1);
    return kMeanings[index];
  }
  unsigned char byte = 0;
  if (text.size() >= 3 && text.front() == 'x' &&
      std::from_chars(&text[1], text.data() + 3, byte, 16).ptr == text.data() + 3) {
    text.remove_prefix(3);
    return static_cast<char>(byte);
  }
  return fail(Errc::invalid_argument, R"(unknown escape \{}; use \t, \n, \xNN, or \\ for a backslash)",
              escape(text.substr(0, text.starts_with('x') ? 3 : 1)));
}

}  // namespace

void append_escaped(std::string& text, ByteView bytes) {
  constexpr std::string_view kDigits = "0123456789abcdef";
  while (!bytes.empty()) {
    const auto byte = static_cast<unsigned char>(bytes.front());
    const std::size_t length = printable_length(bytes);
    if (byte == '\\') {
      text += "\\\\";
    } else if (length > 0) {
      text += bytes.substr(0, length);
    } else if (byte == '\t') {
      text += "\\t";
    } else if (byte == '\n') {
      text += "\\n";
    } else {
      text += {'\\', 'x', kDigits[byte >> 4U], kDigits[byte & 0xfU]};
    }
    bytes.remove_prefix(length > 0 ? length : 1);
  }
}

std::string escape(ByteView bytes) {
  std::string text;
  append_escaped(text, bytes);
  return text;
}

Result<Bytes> unescape(std::string_view text) {
  Bytes bytes;
  for (std::size_t backslash; (backslash = text.find('\\')) != text.npos;) {
    bytes += text.substr(0, backslash);
    text.remove_prefix(backslash + 1);
    REGROW_LET(byte, take_escape(text));
    bytes += byte;
  }
  return bytes += text;
}

bool is_printable(std::string_view text) {
  while (!text.empty()) {
    const std::size_t length = text.front() == '\t' ? 1 : printable_length(text);
    if (length == 0) return false;
    text.remove_prefix(length);
  }
  return true;
}

}  // namespace regrow::cli
