#include "cluster/transfer/formats/text.hpp"

#include <algorithm>
#include <cctype>
#include <charconv>
#include <clocale>
#include <cwctype>

#include "cluster/terminal/escape.hpp"
#include "common/base/utf8.hpp"

namespace regrow::transfer {
namespace {

std::uint32_t lower_case(std::uint32_t code) {
  // The user's locale must not decide which column is the key.
  static const auto unicode = newlocale(LC_CTYPE_MASK, "C.UTF-8", nullptr);
  if (unicode != nullptr) return towlower_l(code, unicode);
  return code >= 'A' && code <= 'Z' ? code - 'A' + 'a' : code;
}

}  // namespace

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
  for (std::string_view rest = name; !rest.empty();) {
    const auto [code, bytes] = first_character(rest);
    if (bytes == 0) return std::string(name);
    rest.remove_prefix(bytes);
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

std::string shown_list(std::span<const std::string_view> texts, std::size_t most) {
  std::string list;
  for (const std::string_view text : texts) {
    if (text.empty()) continue;
    if (most-- == 0) return list + " and more";
    list += (list.empty() ? "" : ", ") + shown(text);
  }
  return list;
}

std::string as_argument(std::string_view text) {
  const auto is_plain = [](unsigned char c) {
    return std::isalnum(c) != 0 || c == '_' || c == ',' || c == ':';
  };
  if (!text.empty() && std::all_of(text.begin(), text.end(), is_plain)) return std::string(text);
  std::string word = "'";
  for (const char c : one_line(text)) word += c == '\'' ? std::string_view("'\\''") : std::string_view(&c, 1);
  return word + "'";
}

}  // namespace regrow::transfer
