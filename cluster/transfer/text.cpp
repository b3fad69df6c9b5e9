#include "cluster/transfer/text.hpp"

#include <algorithm>
#include <boost/locale/utf.hpp>
#include <cctype>
#include <charconv>
#include <clocale>
#include <cwctype>
#include <iterator>

#include "cluster/cli/escape.hpp"

namespace regrow::transfer {
namespace {

namespace utf = boost::locale::utf;
using Utf8 = utf::utf_traits<char>;

std::uint32_t lower_case(std::uint32_t code) {
  // The user's locale must not decide which column is the key.
  static const auto unicode = newlocale(LC_CTYPE_MASK, "C.UTF-8", nullptr);
  if (unicode != nullptr) return towlower_l(code, unicode);
  return code >= 'A' && code <= 'Z' ? code - 'A' + 'a' : code;
}

}  // namespace

std::size_t ascii_length(std::string_view bytes) {
  constexpr std::uint64_t kHighBits = 0x8080808080808080;
  std::size_t length = 0;
  while (length + 8 <= bytes.size() && (load<std::uint64_t>(&bytes[length]) & kHighBits) == 0) length += 8;
  while (length < bytes.size() && static_cast<unsigned char>(bytes[length]) < 0x80) ++length;
  return length;
}

std::size_t character_length(std::string_view bytes) {
  auto end = bytes.begin();
  return utf::is_valid_codepoint(Utf8::decode(end, bytes.end())) ? end - bytes.begin() : 0;
}

std::size_t utf8_length(std::string_view bytes) {
  for (std::size_t length = 0;;) {
    length += ascii_length(bytes.substr(length));
    const std::size_t next = character_length(bytes.substr(length));
    if (next == 0) return length;
    length += next;
  }
}

void append_character(std::string& text, std::uint32_t code) { Utf8::encode(code, std::back_inserter(text)); }

std::uint64_t count_line_ends(std::string_view text) {
  std::uint64_t count = 0;
  for (std::size_t at = text.find('\n'); at != text.npos; at = text.find('\n', at + 1)) ++count;
  for (std::size_t at = text.find('\r'); at != text.npos; at = text.find('\r', at + 1))
    count += text.substr(at).starts_with("\r\n") ? 0 : 1;
  return count;
}

std::string_view trimmed(std::string_view text) {
  static constexpr std::string_view kSpaces[] = {" ", "\t", "\r", "\n", "\xc2\xa0", "\xef\xbb\xbf"};
  const auto is_plain = [](unsigned char byte) { return byte > ' ' && byte < 0x80; };
  if (!text.empty() && is_plain(text.front()) && is_plain(text.back())) return text;
  for (std::size_t before = 0; std::exchange(before, text.size()) != text.size();) {
    for (const std::string_view space : kSpaces) {
      if (text.starts_with(space)) text.remove_prefix(space.size());
      if (text.ends_with(space)) text.remove_suffix(space.size());
    }
  }
  return text;
}

bool is_number(std::string_view text) {
  if (text.starts_with('+') || text.starts_with('-')) text.remove_prefix(1);
  if (text.empty() || std::isdigit(static_cast<unsigned char>(text.front())) == 0) return false;
  double ignored = 0;
  return std::from_chars(text.begin(), text.end(), ignored).ptr == text.end();
}

std::string folded(std::string_view name) {
  constexpr std::u32string_view kIgnored = U" \t\r\n\u00a0\ufeff\"_-";
  std::string text;
  for (auto at = name.begin(); at != name.end();) {
    const std::uint32_t code = Utf8::decode(at, name.end());
    if (!utf::is_valid_codepoint(code)) return std::string(name);
    if (kIgnored.find(code) == kIgnored.npos) append_character(text, lower_case(code));
  }
  return text.empty() ? std::string(trimmed(name)) : text;
}

std::string shown(std::string_view text) {
  constexpr std::size_t kMostBytes = 80;
  if (text.size() <= kMostBytes) return "'" + cli::escape(text) + "'";
  return "'" +
         cli::escape(text.substr(0, std::max(utf8_length(text.substr(0, kMostBytes)), kMostBytes - 3))) +
         "'...";
}

}  // namespace regrow::transfer
