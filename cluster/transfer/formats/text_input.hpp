#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "common/base/encoding.hpp"
#include "common/base/error.hpp"

namespace regrow::transfer {

// Decodes a stream of text in any encoding, and keeps a window of it in memory as UTF-8, without the
// byte-order mark. Readers look at text(), consume from its start and extend its end. The window is always
// well-formed UTF-8. For one thread.
class TextInput {
 public:
  // Fills the start of the buffer, and returns the number of bytes. 0 means the end of the stream.
  using Source = std::function<Result<std::size_t>(std::span<char>)>;

  // The window starts with this much of the stream.
  static constexpr std::size_t kFirstBytes = 1 * kMiB;

  // `encoding` is a name that iconv knows, or empty.
  static Result<TextInput> open(Source source, const std::string& encoding);

  // Valid until the next `extend`.
  std::string_view text() const { return std::string_view(window_).substr(consumed_); }
  // Whether text() reaches the stream's end.
  bool is_complete() const { return is_complete_; }
  // The line on which text() begins, counted from 1.
  std::uint64_t line() const { return line_; }
  std::uint64_t line_at(std::size_t offset) const {
    return line_ + count_line_ends(text().substr(0, offset));
  }

  // Drops bytes from the start of text(). The cut must not fall between \r and \n.
  void consume(std::size_t bytes);
  // Reads more of the stream. A long window about doubles, so that a caller who parses its row anew after
  // each call still takes linear time.
  Status extend();

  // Extends the window until it holds a whole line, and returns that line's size with its line end. Returns 0
  // at the stream's end, and fails for a line that is longer than `limit`.
  Result<std::size_t> await_line(std::size_t limit);

 private:
  explicit TextInput(Source source) : source_(std::move(source)) {}

  Status fetch(std::size_t bytes);
  Status decode();
  Failure refusal() const;  // The error for the bad bytes at the start of undecoded_.

  Source source_;
  Encoding encoding_;
  std::optional<Converter> converter_;
  std::string undecoded_;
  std::string window_;
  std::size_t consumed_ = 0;
  std::uint64_t line_ = 1;
  bool is_complete_ = false;
};

}  // namespace regrow::transfer
