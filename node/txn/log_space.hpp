#pragma once

#include "node/base/tuning.hpp"
#include "node/restore/restore_manager.hpp"

namespace regrow::node {

// Counts the log's disk space against node.log_limit (R4). Only new writes are refused: rollback and commit
// always go through, in the room that is held back for them. The Engine owns it, and LogPressure makes room.
class LogSpace {
 public:
  LogSpace(const Tuning& tuning, const ArchiveState& archive, const RestoreManager& restore)
      : archive_(archive), restore_(restore), limit_(tuning.log_limit), margin_(2 * tuning.log_file_bytes) {}

  void on(const LogWritten& written) {
    written_ = written.disk_bytes;
    stalled_ = written.stalled;
    if (written.shortage) disk_full_ = written.shortage;
  }
  void on(const LogTrimmed& trimmed) {
    trimmed_ = trimmed.disk_bytes;
    disk_full_ = trimmed.disk_full;
  }

  void on_tick(std::uint64_t tick) {
    archive_troubled_ticks_ = archive_.problem ? archive_troubled_ticks_ + 1 : 0;
    if (tick % kTicksPerSecond != 0) return;
    const std::uint64_t last_second =
        written_ - std::exchange(written_a_second_ago_, written_).value_or(written_);
    bytes_per_s_ = (3 * bytes_per_s_ + last_second) / 4;
  }
  // The time until the log is full, at the recent rate and if nothing is trimmed. None if nothing is being
  // written.
  std::optional<std::uint64_t> seconds_until_full() const {
    if (bytes_per_s_ == 0) return std::nullopt;
    return (limit_ - std::min(limit_, used() + margin_)) / bytes_per_s_;
  }

  std::uint64_t used() const { return written_ - std::min(written_, trimmed_); }
  std::uint64_t limit() const { return limit_; }
  // Set while the log's disk is full. New writes are then refused, so that the files that were made ready are
  // left for the commits and rollbacks under way, and reads are not held up.
  const std::optional<Error>& disk_full() const { return stalled_ ? stalled_ : disk_full_; }

  // `promised` is the log that is not on disk yet, plus the log that rolling back every open transaction
  // would write.
  bool is_full(std::uint64_t promised) const {
    return stalled_ || disk_full_ || used() + promised + margin_ > limit_;
  }

  // Why a full log will not get room by waiting. None if it may.
  std::optional<std::string> refusal() const {
    if (disk_full()) return disk_full()->message + "; free some space there";
    if (archive_.problem && archive_troubled_ticks_ > kArchiverGraceTicks)
      return "it is kept until it is archived, and " + archive_.problem->message;
    if (!restore_.needs_disk()) return std::nullopt;
    return "it is kept until pages can be written; add a data disk with `regrow device add PATH`";
  }

 private:
  // Most trouble with the archiver ends with the next attach. So at a full log, a write waits this long
  // before it is refused.
  static constexpr std::uint64_t kArchiverGraceTicks = ticks_in(std::chrono::milliseconds(500));

  const ArchiveState& archive_;
  const RestoreManager& restore_;
  std::uint64_t archive_troubled_ticks_ = 0;  // For how long the archive has had a problem.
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
