#pragma once

#include <cstdint>
#include <string>

#include "common/base/bytes.hpp"

// The characters of UTF-8. Overlong forms, surrogates and numbers beyond U+10FFFF are not well-formed.
namespace regrow {

struct Character {
  std::uint32_t code = 0;
  std::size_t bytes = 0;  // Its length. 0 if the bytes begin with no well-formed character.
};

Character first_character(ByteView bytes);

// How many bytes at the start are well-formed.
std::size_t utf8_length(ByteView bytes);
inline bool is_utf8(ByteView bytes) { return utf8_length(bytes) == bytes.size(); }

void append_character(std::string& text, std::uint32_t code);

}  // namespace regrow
