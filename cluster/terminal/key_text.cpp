#include "cluster/terminal/key_text.hpp"

#include <algorithm>
#include <charconv>
#include <regrow/tuple.hpp>

#include "cluster/terminal/escape.hpp"

namespace regrow::cli {
namespace {

void skip_all(std::string_view& text, std::string_view characters) {
  text.remove_prefix(std::min(text.find_first_not_of(characters), text.size()));
}

void skip_spaces(std::string_view& text) { skip_all(text, " "); }

bool skip(std::string_view& text, char character) {
  if (!text.starts_with(character)) return false;
  text.remove_prefix(1);
  return true;
}

bool starts_string(std::string_view text) {
  skip(text, 'b');
  return text.starts_with('"') || text.starts_with('\'');
}

// True for every tuple, and for what a typing slip or a shell's quoting leaves of a tuple, so that such a key
// is refused instead of stored as plain text. False for text that merely begins with words or a number in
// parentheses.
bool is_meant_as_tuple(std::string_view text) {
  if (!skip(text, '(')) return false;
  skip_spaces(text);
  text = text.substr(0, text.find_last_not_of(' ') + 1);
  if (starts_string(text) || text == ")") return true;
  if (text.find(',') != text.npos && text.find(')') == text.size() - 1) return true;

  skip(text, '-');
  if (text.find_first_of(kDecimalDigits) != 0) return false;
  skip_all(text, kDecimalDigits);
  skip_spaces(text);
  return text.empty() || text == ")" || text.starts_with(',');
}

Result<tuple::Element> take_string(std::string_view& text) {
  const bool is_binary = skip(text, 'b');
  const char quote = text.front();
  text.remove_prefix(1);
  std::string escaped;
  while (!skip(text, quote)) {
    if (text.empty()) return fail(Errc::invalid_argument, "a string lacks its closing {}", quote);
    if (text.starts_with(R"(\")") || text.starts_with(R"(\')")) text.remove_prefix(1);
    const std::string_view piece = text.substr(0, text.front() == '\\' ? 2 : 1);
    escaped += piece;
    text.remove_prefix(piece.size());
  }
  REGROW_LET(bytes, unescape(escaped));
  if (is_binary) return tuple::Binary{std::move(bytes)};
  return std::move(bytes);
}

Result<tuple::Element> take_integer(std::string_view& text) {
  const std::string_view word = text.substr(0, text.find_first_of(" ,)"));
  if (word.empty()) return fail(Errc::invalid_argument, "an element is missing");
  std::int64_t number = 0;
  const auto [end, error] = std::from_chars(word.data(), word.data() + word.size(), number);
  if (end != word.data() + word.size())
    return fail(Errc::invalid_argument, "{} is neither an integer nor in quotes", one_line(word));
  if (error != std::errc()) return fail(Errc::invalid_argument, "{} does not fit in 64 bits", word);
  // The user may mean a code such as 007, which must not silently become the key 7.
  if (std::to_string(number) != word) return fail(Errc::invalid_argument, "{} has a leading zero", word);
  text.remove_prefix(word.size());
  return number;
}

Result<Bytes> parse_tuple(std::string_view text) {
  Bytes key;
  skip(text, '(');
  for (skip_spaces(text); !skip(text, ')'); skip_spaces(text)) {
    if (text.empty()) return fail(Errc::invalid_argument, "it lacks its closing )");
    REGROW_LET(element, starts_string(text) ? take_string(text) : take_integer(text));
    tuple::append(key, element);
    skip_spaces(text);
    if (!skip(text, ',') && !text.empty() && !text.starts_with(')'))
      return fail(Errc::invalid_argument, "a comma is missing before {}", one_line(text));
  }
  if (!text.empty()) return fail(Errc::invalid_argument, "it goes on after its closing )");
  return key;
}

void append_quoted(std::string& text, ByteView bytes, bool is_binary) {
  text += is_binary ? "b\"" : "\"";
  for (const char c : escape(bytes)) {
    const auto byte = static_cast<unsigned char>(c);
    if (c == '"') text += '\\';
    if (is_binary && byte >= 0x80) {
      text += fmt::format("\\x{:02x}", byte);
    } else {
      text += c;
    }
  }
  text += '"';
}

std::string format_tuple(const tuple::Tuple& elements) {
  std::string text = "(";
  for (const tuple::Element& element : elements) {
    if (text.size() > 1) text += ", ";
    if (const auto* number = std::get_if<std::int64_t>(&element)) {
      text += std::to_string(*number);
    } else if (const auto* string = std::get_if<std::string>(&element)) {
      append_quoted(text, *string, false);
    } else {
      append_quoted(text, std::get<tuple::Binary>(element).bytes, true);
    }
  }
  return text + ')';
}

}  // namespace

std::string format_key(ByteView key) {
  if (const auto elements = tuple::unpack(key); elements && !elements->empty())
    return format_tuple(*elements);
  std::string text = escape(key);
  if (is_meant_as_tuple(text)) text.insert(0, 1, '\\');
  return text;
}

Result<Bytes> parse_key(std::string_view text) {
  if (text.starts_with(R"(\()")) return unescape(text.substr(1));
  if (!is_meant_as_tuple(text)) return unescape(text);
  Result<Bytes> key = parse_tuple(text);
  if (key) return key;
  return fail(Errc::invalid_argument,
              R"x({} is not a tuple: {}. Write one like (1, "ann", b"\x00"), or begin a plain key with \()x",
              one_line(text), key.error().message);
}

std::string quoted_key(ByteView key) {
  const bool is_tuple = !key.empty() && tuple::unpack(key);
  return is_tuple ? format_key(key) : '\'' + format_key(key) + '\'';
}

}  // namespace regrow::cli
