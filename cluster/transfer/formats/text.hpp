#pragma once

#include <span>
#include <string>
#include <string_view>

// Small questions about UTF-8 text. The views that are returned point into the argument.
namespace regrow::transfer {

// Without the spaces, tabs, line ends, no-break spaces and byte-order marks at its ends.
std::string_view trimmed(std::string_view text);
inline bool is_blank(std::string_view text) { return trimmed(text).empty(); }

// Whether the text is a number such as -12, +0.5 or 1e5.
bool is_number(std::string_view text);

// A column's name in lower case and without spaces, quotes, _ and -, so that other spellings of the name
// compare equal.
std::string folded(std::string_view name);

// For a message: in quotes, escaped, and cut to a readable length.
std::string shown(std::string_view text);
// For a message: the first `most` texts that are not empty, with commas between them.
std::string shown_list(std::span<const std::string_view> texts, std::size_t most);

// For a message's advice: the text quoted so that a POSIX shell takes it as one word.
std::string as_argument(std::string_view text);

}  // namespace regrow::transfer
