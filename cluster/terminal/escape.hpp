#pragma once

#include <string>
#include <string_view>

#include "common/base/bytes.hpp"
#include "common/base/error.hpp"

// The text form of keys and values. Printable UTF-8 stands for itself. \t, \n and \\ are a tab, a newline and
// a backslash, and \xNN is any byte.
namespace regrow::cli {

void append_escaped(std::string& text, ByteView bytes);
std::string escape(ByteView bytes);
Result<Bytes> unescape(std::string_view text);

// Whether the text is well-formed UTF-8 without control characters other than tabs.
bool is_printable(std::string_view text);

}  // namespace regrow::cli
