#pragma once

#include <optional>

#include "node/base/tuning.hpp"
#include "node/base/work.hpp"

namespace regrow::node {

// Keeps the log within node.log_limit. Only new writes are refused: rollback and commit always go through, in
// the room that is held back for them.
class LogSpace {
 public:
  explicit LogSpace(const Tuning& tuning) : limit_(tuning.log_limit), margin_(2 * tuning.log_file_bytes) {}

  void on(const LogWritten& written) {
    written_ = written.disk_bytes;
    stalled_ = written.stalled;
    if (written.shortage) disk_full_ = written.shortage;
  }
  void on(const LogTrimmed& trimmed) {
    trimmed_ = trimmed.disk_bytes;
    disk_full_ = trimmed.disk_full;
  }

  void on_second() {
    const std::uint64_t last_second =
        written_ - std::exchange(written_a_second_ago_, written_).value_or(written_);
    bytes_per_s_ = (3 * bytes_per_s_ + last_second) / 4;
  }
  // If nothing is trimmed, at the recent rate. None if nothing is being written.
  std::optional<std::uint64_t> seconds_until_full() const {
    if (bytes_per_s_ == 0) return std::nullopt;
    return (limit_ - std::min(limit_, used() + margin_)) / bytes_per_s_;
  }

  std::uint64_t used() const { return written_ - std::min(written_, trimmed_); }
  std::uint64_t limit() const { return limit_; }
  // Set once a batch of log has found no room, until it is written.
  bool is_stalled() const { return stalled_.has_value(); }
  Error stall_refusal() const {
    return {Errc::log_full, "writes are refused because the log is full: " +
                                stalled_.value_or(Error{}).message + "; free some space there"};
  }
  // The files that are ready take the commits and rollbacks under way, so that reads are not held up.
  const std::optional<Error>& disk_full() const { return stalled_ ? stalled_ : disk_full_; }

  // `promised` is the log that is not on disk yet, plus that which rolling everything back would write.
  bool is_full(std::uint64_t promised) const {
    return stalled_ || disk_full_ || used() + promised + margin_ > limit_;
  }

 private:
  std::uint64_t limit_;
  std::uint64_t margin_;
  std::uint64_t written_ = 0;
  std::uint64_t trimmed_ = 0;
  std::optional<std::uint64_t> written_a_second_ago_;
  std::uint64_t bytes_per_s_ = 0;
  std::optional<Error> stalled_;
  std::optional<Error> disk_full_;
};

}  // namespace regrow::node
