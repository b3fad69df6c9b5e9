#pragma once

#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "common/base/error.hpp"

namespace regrow::transfer {

// Appends the text as a JSON string, with no more escapes than JSON demands.
void append_json_string(std::string& json, std::string_view text);

// Parses one JSON object at a time, and gives its members exactly as they are written. A JSON library would
// round numbers, refuse very large numbers, and not say where each member stands. All views are valid until
// the next `parse`, and no longer than the parsed text.
class JsonObject {
 public:
  enum class Kind : std::uint8_t {
    string,
    number,
    other,  // Includes a string with half of a surrogate pair, which is not text.
  };

  struct Member {
    std::string_view name;
    Kind kind = Kind::other;
    std::string_view text;    // A string's contents; else the value's JSON.
    std::string_view source;  // From the name's first quote to the value's end.
  };

  // `text` must be well-formed UTF-8. An error says what is wrong, and where.
  Status parse(std::string_view text);

  std::span<const Member> members() const { return members_; }
  std::size_t count(std::string_view name) const;
  // The first member of this name, or null.
  const Member* find(std::string_view name) const;

  // Copies the parsed text without this member, and without one comma next to the member.
  void copy_without(const Member& member, std::string& json) const;

 private:
  class Parser;

  std::string_view text_;
  std::vector<Member> members_;
  std::string unescaped_;  // Never grows past what is reserved, so views of it stay valid.
};

}  // namespace regrow::transfer
