#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "common/base/error.hpp"

namespace regrow::cli {

using Words = std::vector<std::string>;

// Splits a line of the shell into the words that the command line would be given. Escapes are left as they
// are. Spaces and tabs separate words, except in a word, or a value after --flag=, of one of these forms:
//
//   "a b"  'a b'     up to the closing quote, without the quotes. A backslash before that quote keeps it.
//   (1, "a b")       a tuple, up to its closing parenthesis
//   {"a": [1, 2]}    JSON, up to its closing brace or bracket
//
// A # begins a comment if it is the line's first character, spaces aside, or a word by itself.
Result<Words> split_words(std::string_view line);

// Quotes the word if necessary, so that split_words reads the result as exactly this word.
std::string as_one_word(std::string_view word);

}  // namespace regrow::cli
