#pragma once

#include <optional>

#include "node/tuning.hpp"
#include "node/work.hpp"

namespace regrow::node {

// Keeps the log within node.log_limit. Only new writes are refused: rollback and commit always go through, in
// the room that is held back for them.
class LogSpace {
 public:
  explicit LogSpace(const Tuning& tuning) : limit_(tuning.log_limit), margin_(2 * tuning.log_file_bytes) {}

  void on(const LogWritten& written) {
    written_ = written.disk_bytes;
    stalled_ = written.stalled;
  }
  void on(const LogTrimmed& trimmed) { trimmed_ = trimmed.disk_bytes; }

  std::uint64_t used() const { return written_ - std::min(written_, trimmed_); }
  std::uint64_t limit() const { return limit_; }
  const std::optional<Error>& stalled() const { return stalled_; }

  // `promised` is the log that is not on disk yet, plus that which rolling everything back would write.
  bool is_full(std::uint64_t promised) const { return stalled_ || used() + promised + margin_ > limit_; }

 private:
  std::uint64_t limit_;
  std::uint64_t margin_;
  std::uint64_t written_ = 0;
  std::uint64_t trimmed_ = 0;
  std::optional<Error> stalled_;
};

}  // namespace regrow::node
