#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "common/base/error.hpp"

namespace regrow::cli {

using Words = std::vector<std::string>;

// The words of a line of the shell, as the command line would be given them: their escapes are left alone.
// Spaces and tabs part words. The first character of a word, or of what follows --flag=, may keep it whole:
//
//   "a b"  'a b'     up to the closing quote, without the quotes. A backslash before that quote keeps it.
//   (1, "a b")       a tuple, up to its closing parenthesis
//   {"a": [1, 2]}    JSON, up to its closing brace or bracket
//
// A # begins a comment if it is the line's first character, spaces aside, or a word by itself.
Result<Words> split_words(std::string_view line);

// What split_words reads as this one word.
std::string as_one_word(std::string_view word);

}  // namespace regrow::cli
