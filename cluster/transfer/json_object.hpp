#pragma once

#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "common/base/error.hpp"

namespace regrow::transfer {

// In quotes, with no more escapes than JSON demands.
void append_json_string(std::string& json, std::string_view text);

// The members of a JSON object, as they are written. A JSON library would round their numbers, refuse the
// very large ones, and not say where they stand. All views last until the next `parse`, and no longer than
// its text.
class JsonObject {
 public:
  enum class Kind : std::uint8_t {
    string,
    number,
    other,  // Also a string with half of a surrogate pair, which is no text.
  };

  struct Member {
    std::string_view name;
    Kind kind = Kind::other;
    std::string_view text;    // A string's contents; else the value's JSON.
    std::string_view source;  // From the name's first quote to the value's end.
  };

  // `text` is well-formed UTF-8. The error says what is wrong, and where.
  Status parse(std::string_view text);

  std::span<const Member> members() const { return members_; }
  std::size_t count(std::string_view name) const;
  // The first, or null.
  const Member* find(std::string_view name) const;

  // The parsed text, less that member and the comma after it, or else before it.
  void copy_without(const Member& member, std::string& json) const;

 private:
  class Parser;

  std::string_view text_;
  std::vector<Member> members_;
  std::string unescaped_;  // Never grows past what is reserved, so views of it stay valid.
};

}  // namespace regrow::transfer
