#pragma once

#include <string>
#include <string_view>

#include "common/base/bytes.hpp"
#include "common/base/error.hpp"

// The text form of keys: the escapes of escape.hpp, and also tuples. Parsing a printed key gives the same
// bytes.
//
//   (1, "ann", b"\x00")   a key that regrow/tuple.hpp packs
//   (draft) notes         a plain key
//   (1, ann)              refused: nearly a tuple
//   \(1, ann)             a plain key, which would otherwise be refused or be read as a tuple
namespace regrow::cli {

std::string format_key(ByteView key);
Result<Bytes> parse_key(std::string_view text);

// For a message: a tuple as it is, and a plain key in quotes.
std::string quoted_key(ByteView key);

}  // namespace regrow::cli
