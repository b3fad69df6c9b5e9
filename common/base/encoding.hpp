#pragma once

#include <iconv.h>

#include <memory>
#include <string>
#include <string_view>

#include "common/base/bytes.hpp"
#include "common/base/error.hpp"

// Where bytes become text, for imports, settings, keys and allow lists alike. A file is in the encoding that
// its byte-order mark shows, or else in the one that the user names, or else in UTF-8. Nothing is guessed:
// the same byte is ³ in Windows-1252 and ł in Windows-1250.
namespace regrow {

// The encoding of one file.
struct Encoding {
  // `start` has the file's first four bytes, or all of a shorter file. `named` may be empty.
  static Encoding of(ByteView start, const std::string& named = "");

  std::string name = "UTF-8";  // As iconv knows it.
  ByteView mark;               // The byte-order mark that begins the file, if any. It views a constant.
};

// Converts one stream from one encoding to another, a piece at a time, through iconv. It keeps state between
// pieces, so it is for one thread at a time.
class Converter {
 public:
  struct Progress {
    std::size_t bytes = 0;  // How much of the piece is converted.
    // The unconverted rest is not text. If false, the rest is an unfinished character.
    bool is_invalid = false;
  };

  static Result<Converter> open(const std::string& from, const std::string& to = "UTF-8");

  // An empty piece, ByteView(), ends the stream, and brings out the character that some encodings hold back.
  Progress append(std::string& converted, ByteView piece);

 private:
  explicit Converter(iconv_t handle) : handle_(handle, iconv_close) {}

  std::unique_ptr<void, int (*)(iconv_t)> handle_;
};

// Each \n, \r\n and lone \r counts as one line end.
std::uint64_t count_line_ends(std::string_view text);

}  // namespace regrow
