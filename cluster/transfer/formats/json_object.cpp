#include "cluster/transfer/formats/json_object.hpp"

#include <algorithm>
#include <charconv>
#include <optional>

#include "cluster/transfer/formats/format.hpp"
#include "cluster/transfer/formats/text.hpp"
#include "common/base/utf8.hpp"

namespace regrow::transfer {
namespace {

constexpr std::string_view kEscapeLetters = "\"\\bfnrt/";
constexpr std::string_view kEscapeMeanings = "\"\\\b\f\n\r\t/";
constexpr std::size_t kUnitEscapeBytes = 6;

// The number of bytes at the start that need no escape in a JSON string.
std::size_t plain_length(std::string_view text) {
  const auto is_special = [](char c) {
    return static_cast<unsigned char>(c) < 0x20 || c == '"' || c == '\\';
  };
  return std::find_if(text.begin(), text.end(), is_special) - text.begin();
}

// The UTF-16 unit of the \uXXXX at the start of the text, if there is such an escape.
std::optional<std::uint32_t> escaped_unit(std::string_view text) {
  if (text.size() < kUnitEscapeBytes || !text.starts_with("\\u")) return std::nullopt;
  std::uint32_t unit = 0;
  const char* const end = text.data() + kUnitEscapeBytes;
  return std::from_chars(&text[2], end, unit, 16).ptr == end ? std::optional(unit) : std::nullopt;
}

// Appends the contents of a string that the parser has checked. `rest` lacks the quotes. Returns false for
// half of a surrogate pair.
bool append_unescaped(std::string& text, std::string_view rest) {
  for (std::size_t backslash; (backslash = rest.find('\\')) != rest.npos;) {
    text += rest.substr(0, backslash);
    rest.remove_prefix(backslash);
    if (rest[1] != 'u') {
      text += kEscapeMeanings[kEscapeLetters.find(rest[1])];
      rest.remove_prefix(2);
      continue;
    }
    std::uint32_t code = escaped_unit(rest).value_or(0);
    rest.remove_prefix(kUnitEscapeBytes);
    if (code >= 0xd800 && code < 0xe000) {
      const std::uint32_t low = escaped_unit(rest).value_or(0);
      if (code >= 0xdc00 || low < 0xdc00 || low >= 0xe000) return false;
      code = 0x10000 + ((code - 0xd800) << 10U) + (low - 0xdc00);
      rest.remove_prefix(kUnitEscapeBytes);
    }
    append_character(text, code);
  }
  text += rest;
  return true;
}

}  // namespace

void append_json_string(std::string& json, std::string_view text) {
  json += '"';
  for (std::size_t plain; (plain = plain_length(text)) < text.size(); text.remove_prefix(plain + 1)) {
    json += text.substr(0, plain);
    if (const std::size_t index = kEscapeMeanings.find(text[plain]); index != text.npos) {
      json += {'\\', kEscapeLetters[index]};
    } else {
      json += fmt::format("\\u{:04x}", static_cast<int>(text[plain]));
    }
  }
  json += text;
  json += '"';
}

// A recursive-descent parser for RFC 8259. Each `take_` function returns false, and sets `fault_`, if the
// text is malformed.
class JsonObject::Parser {
 public:
  explicit Parser(JsonObject& object) : object_(object), rest_(object.text_) {}

  Status run() {
    skip_spaces();
    if (rest_.starts_with('{') ? take_value(0) : expect("an object, which begins with {")) {
      skip_spaces();
      if (rest_.empty()) return {};
      expect("the end of the line");
    }
    return Failure(Error{Errc::invalid_argument, fault_});
  }

 private:
  bool expect(std::string_view what) {
    fault_ =
        fmt::format("expected {}, but found {}", what, rest_.empty() ? "the end of the line" : shown(rest_));
    return false;
  }

  bool skip(std::string_view word) {
    const bool found = rest_.starts_with(word);
    if (found) rest_.remove_prefix(word.size());
    return found;
  }

  void skip_spaces() {
    while (skip(" ") || skip("\t") || skip("\n") || skip("\r")) {
    }
  }

  bool skip_mark(std::string_view mark) {
    skip_spaces();
    return skip(mark);
  }

  std::string_view since(const char* start) const { return {start, rest_.data()}; }

  bool take_digits() {
    const auto end = std::find_if(rest_.begin(), rest_.end(), [](char c) { return c < '0' || c > '9'; });
    if (end == rest_.begin()) return expect("a digit");
    rest_ = {end, rest_.end()};
    return true;
  }

  bool starts_number() const {
    return !rest_.empty() && (rest_[0] == '-' || (rest_[0] >= '0' && rest_[0] <= '9'));
  }

  bool take_number() {
    skip("-");
    if (!skip("0") && !take_digits()) return false;
    if (skip(".") && !take_digits()) return false;
    if (!skip("e") && !skip("E")) return true;
    if (!skip("+")) skip("-");
    return take_digits();
  }

  bool take_string() {
    if (!skip("\"")) return expect("a name in straight double quotes");
    for (;;) {
      rest_.remove_prefix(plain_length(rest_));
      if (skip("\"")) return true;
      if (!rest_.starts_with('\\')) return expect("a closing quote, or an escape for a control character");
      const bool is_letter = rest_.size() >= 2 && kEscapeLetters.find(rest_[1]) != rest_.npos;
      if (!is_letter && !escaped_unit(rest_)) return expect(R"(an escape such as \\, \n or \u00e9)");
      rest_.remove_prefix(is_letter ? 2 : kUnitEscapeBytes);
    }
  }

  bool take_value(int depth) {
    if (rest_.starts_with('"')) return take_string();
    if (starts_number()) return take_number();
    if (skip("true") || skip("false") || skip("null")) return true;
    const bool is_object = skip("{");
    if (!is_object && !skip("["))
      return expect("a string, a number, true, false, null, an array or an object");
    if (depth == kMaxJsonNesting) return expect(fmt::format("at most {} levels of nesting", kMaxJsonNesting));
    const std::string_view closer = is_object ? "}" : "]";
    if (skip_mark(closer)) return true;
    do {
      skip_spaces();
      if (!(is_object ? take_member(depth) : take_value(depth + 1))) return false;
    } while (skip_mark(","));
    return skip(closer) || expect(is_object ? "a comma or }" : "a comma or ]");
  }

  bool take_member(int depth) {
    const char* const start = rest_.data();
    if (!take_string()) return false;
    const std::string_view name = since(start);
    if (!skip_mark(":")) return expect("a colon");
    skip_spaces();
    const char* const value_start = rest_.data();
    const Kind kind = starts_number() ? Kind::number : Kind::other;
    if (!take_value(depth + 1)) return false;
    if (depth > 0) return true;

    if (object_.members_.size() == kMaxJsonMembers)
      return expect(fmt::format("at most {} members", kMaxJsonMembers));
    const std::string_view value = since(value_start);
    const std::optional<std::string_view> text = value.starts_with('"') ? contents(value) : std::nullopt;
    object_.members_.push_back(
        {contents(name).value_or(name), text ? Kind::string : kind, text.value_or(value), since(start)});
    return true;
  }

  std::optional<std::string_view> contents(std::string_view string) {
    string = string.substr(1, string.size() - 2);
    if (string.find('\\') == string.npos) return string;
    std::string& store = object_.unescaped_;
    if (store.empty()) store.reserve(object_.text_.size());
    const std::size_t start = store.size();
    if (!append_unescaped(store, string)) return std::nullopt;
    return std::string_view(store).substr(start);
  }

  JsonObject& object_;
  std::string_view rest_;
  std::string fault_;
};

Status JsonObject::parse(std::string_view text) {
  text_ = text;
  members_.clear();
  unescaped_.clear();
  return Parser(*this).run();
}

std::size_t JsonObject::count(std::string_view name) const {
  return std::count_if(members_.begin(), members_.end(),
                       [&](const Member& each) { return each.name == name; });
}

const JsonObject::Member* JsonObject::find(std::string_view name) const {
  const auto found =
      std::find_if(members_.begin(), members_.end(), [&](const Member& each) { return each.name == name; });
  return found == members_.end() ? nullptr : &*found;
}

void JsonObject::copy_without(const Member& member, std::string& json) const {
  std::size_t begin = member.source.data() - text_.data();
  std::size_t end = begin + member.source.size();
  if (&member != &members_.back()) {
    end = text_.find(',', end) + 1;
  } else if (&member != &members_.front()) {
    begin = text_.rfind(',', begin);
  }
  json.assign(text_.substr(0, begin)).append(text_.substr(end));
}

}  // namespace regrow::transfer
