#pragma once

#include <iconv.h>

#include <cstdint>
#include <functional>
#include <memory>
#include <span>
#include <string>
#include <string_view>

#include "common/error.hpp"

namespace regrow::transfer {

// A window of UTF-8 onto a stream of text in any encoding, without its byte-order mark.
//
// Unless the encoding is named or marked, the first bytes beyond ASCII choose between UTF-8 and Windows-1252.
// Later bytes that speak against that choice are an error.
class TextInput {
 public:
  // Fills the start of the buffer, and returns how much. 0 is the end.
  using Source = std::function<Result<std::size_t>(std::span<char>)>;

  // `encoding` is a name that iconv knows, or empty. The window starts with the first 1 MiB of the stream.
  static Result<TextInput> open(Source source, const std::string& encoding);

  // Valid until the next `extend`.
  std::string_view text() const { return std::string_view(window_).substr(consumed_); }
  // Whether text() reaches the stream's end.
  bool is_complete() const { return is_complete_; }
  // Of the start of text(), from 1.
  std::uint64_t line() const { return line_; }
  // The line that made it choose Windows-1252, or else 0.
  std::uint64_t guessed_windows_at() const { return converter_ ? guessed_at_ : 0; }

  // Must not end between \r and \n.
  void consume(std::size_t bytes);
  // About doubles a long text, so that a caller who starts its row again each time stays linear.
  Status extend();

  // The size of the first line with its end. 0 at the stream's end; an error beyond `limit`.
  Result<std::size_t> await_line(std::size_t limit);

 private:
  explicit TextInput(Source source) : source_(std::move(source)) {}

  Status fetch(std::size_t bytes);
  Status choose(const std::string& encoding);
  Status decode();
  std::size_t convert(std::string_view bytes, bool& is_invalid);
  Failure refusal(std::string_view bytes) const;

  Source source_;
  std::string encoding_;  // Empty while all has been ASCII.
  std::unique_ptr<void, int (*)(iconv_t)> converter_{nullptr, iconv_close};  // None for UTF-8.
  std::uint64_t guessed_at_ = 0;
  std::string undecoded_;
  std::string window_;
  std::size_t consumed_ = 0;
  std::uint64_t line_ = 1;
  bool is_complete_ = false;
};

}  // namespace regrow::transfer
