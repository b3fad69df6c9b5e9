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

// A window of UTF-8 onto a stream of text in any encoding, without its byte-order mark.
class TextInput {
 public:
  // Fills the start of the buffer, and returns how much. 0 is the end.
  using Source = std::function<Result<std::size_t>(std::span<char>)>;

  // The window starts with this much of the stream.
  static constexpr std::size_t kFirstBytes = 1 * kMiB;

  // `encoding` is a name that iconv knows, or empty.
  static Result<TextInput> open(Source source, const std::string& encoding);

  // Valid until the next `extend`.
  std::string_view text() const { return std::string_view(window_).substr(consumed_); }
  // Whether text() reaches the stream's end.
  bool is_complete() const { return is_complete_; }
  // Of the start of text(), from 1.
  std::uint64_t line() const { return line_; }
  std::uint64_t line_at(std::size_t offset) const {
    return line_ + count_line_ends(text().substr(0, offset));
  }

  // Must not end between \r and \n.
  void consume(std::size_t bytes);
  // About doubles a long text, so that a caller who starts its row again each time stays linear.
  Status extend();

  // The size of the first line with its end. 0 at the stream's end; an error beyond `limit`.
  Result<std::size_t> await_line(std::size_t limit);

 private:
  explicit TextInput(Source source) : source_(std::move(source)) {}

  Status fetch(std::size_t bytes);
  Status decode();
  Failure refusal() const;  // Of the start of undecoded_.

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
