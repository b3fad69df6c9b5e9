#pragma once

#include <cstdint>
#include <string>
#include <string_view>

// Small questions about UTF-8 text. The views that are returned point into the argument.
namespace regrow::transfer {

// How many bytes at the start are ASCII, and how many are well-formed UTF-8.
std::size_t ascii_length(std::string_view bytes);
std::size_t utf8_length(std::string_view bytes);
// Of the first character, or 0 if that is not well-formed.
std::size_t character_length(std::string_view bytes);
void append_character(std::string& text, std::uint32_t code);

// Each \n, \r\n and \r is one.
std::uint64_t count_line_ends(std::string_view text);

// Without the spaces, tabs, line ends, no-break spaces and byte-order marks at its ends.
std::string_view trimmed(std::string_view text);
inline bool is_blank(std::string_view text) { return trimmed(text).empty(); }

// Like -12, +0.5 or 1e5.
bool is_number(std::string_view text);

// What stays the same when a column's name is typed another way: no letter case, spaces, quotes, _ or -.
std::string folded(std::string_view name);

// For a message: in quotes, escaped, and cut to a readable length.
std::string shown(std::string_view text);

}  // namespace regrow::transfer
