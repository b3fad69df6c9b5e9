#pragma once

#include <map>
#include <set>

#include "backupd/base/limits.hpp"
#include "backupd/catalog/catalog.hpp"
#include "backupd/images/image_reader.hpp"
#include "common/format/replay.hpp"
#include "common/peers/archive.hpp"

namespace regrow::backupd {

// What to roll forward.
struct RollOrder {
  std::shared_ptr<const Backup> base;
  Epoch archive_epoch;
  Lsn least_lsn;  // The archive is known to reach this far.
  ImageCounter image_counter;
  std::uint64_t image_file_bytes = kImageFileBytes;
};

// Makes the images and the manifest's entries of a new backup at the archive's end, from the last backup, the
// base. It replays the ranges that have new log, 8 MiB at a time, and shares the other ranges with the base.
// Last, it copies shared ranges out of image files that are mostly dead or too small, so that those files can
// go. A base that was inherited from a parent shares nothing.
//
// The owner loops until is_done: if there is a question, it brings the archiver's answer to on_reply, and
// otherwise it calls work. After a failure, only discard may be called. The roller actor owns the object
// while it runs, and then hands it to the writer actor. The FileStore must outlive it.
class RollForward {
 public:
  // The requests to the archiver get the ids after `last_id`, so that a late reply to an earlier job is
  // ignored.
  RollForward(FileStore& files, RollOrder order, std::uint64_t last_id);

  bool is_done() const { return step_ == Step::done; }
  // The request to the archiver whose answer is awaited, if any.
  const std::optional<Bytes>& question() const { return question_; }
  // Gives false if the message does not answer the question, which then still stands.
  Result<bool> on_reply(const Bytes& message);
  Status work();

  std::uint64_t last_id() const { return last_id_; }
  std::uint64_t pages_left() const;
  std::uint64_t pages_done() const { return pages_done_; }

  const Backup& base() const { return *order_.base; }
  // The result, once is_done. It still lacks its identity and its id.
  const Backup& backup() const { return backup_; }
  const RangeEntries& ranges() const { return ranges_; }
  // Set if the job failed because it could not read the base.
  const std::optional<Damage>& damage() const { return damage_; }
  void discard() { writer_.discard(); }

 private:
  enum class Step : std::uint8_t { locate, find_changes, replay, copy_out, done };

  void ask(archiver::Request::Body body);
  void ask_for_log(Lsn from, ByteView cursor);
  Status begin(const archiver::ArchivedState& end);
  bool may_share(std::uint32_t range) const;
  Status load_batch();
  Status store_batch();
  std::uint64_t lsn_sum(std::uint32_t range);
  char* memory_of(std::uint32_t range);
  std::map<ImageId, std::uint64_t> live_bytes() const;
  void plan_copy_out();
  Status finish();

  FileStore& files_;
  RollOrder order_;
  std::uint64_t last_id_;
  ImageReader reader_;
  ImageWriter writer_;
  Step step_ = Step::locate;
  std::optional<Bytes> question_;
  Backup backup_;
  RangeEntries ranges_;
  std::set<std::uint32_t> pending_;  // The ranges that have yet to be rebuilt.
  std::uint64_t pages_done_ = 0;
  std::optional<Damage> damage_;

  // The batch: the adjacent ranges that are being rebuilt in memory.
  Range<std::uint32_t> batch_{};
  Bytes memory_;
  std::optional<Replay> replay_;
  // For each range of the batch, the sum of its pages' LSNs before replay. Each change raises a page's LSN,
  // so an equal sum shows an unchanged range.
  std::vector<std::uint64_t> lsn_sums_;
};

}  // namespace regrow::backupd
