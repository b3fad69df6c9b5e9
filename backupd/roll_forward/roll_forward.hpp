#pragma once

#include <map>
#include <set>

#include "backupd/catalog/catalog.hpp"
#include "backupd/images/image_reader.hpp"
#include "backupd/images/limits.hpp"
#include "common/format/replay.hpp"
#include "common/peers/archive.hpp"

namespace regrow::backupd {

struct RollOrder {
  std::shared_ptr<const Backup> base;
  Epoch archive_epoch;
  Lsn least_lsn;  // The archive is known to reach this far.
  ImageCounter image_counter;
  std::uint64_t image_file_bytes = kImageFileBytes;
};

// Makes the images and the manifest's entries of a backup at the archive's end, from the last backup. It
// replays the ranges that have new log, 8 MiB at a time, and shares the others. Last, it copies the shared
// ranges out of files that are not worth keeping. An inherited backup shares nothing.
//
// Until is_done: if there is a question, bring its answer to on_reply, and else call work. After a failure,
// only discard may be called. One thread uses it at a time. The files must outlive it.
class RollForward {
 public:
  // Its requests have the ids after `last_id`.
  RollForward(FileStore& files, RollOrder order, std::uint64_t last_id);

  bool is_done() const { return step_ == Step::done; }
  // A request to the archiver.
  const std::optional<Bytes>& question() const { return question_; }
  // Gives false for what does not answer the question.
  Result<bool> on_reply(const Bytes& message);
  Status work();

  std::uint64_t last_id() const { return last_id_; }
  std::uint64_t pages_left() const;
  std::uint64_t pages_done() const { return pages_done_; }

  const Backup& base() const { return *order_.base; }
  // Once it is done. The catalog gives the backup its identity and id.
  const Backup& backup() const { return backup_; }
  const RangeEntries& ranges() const { return ranges_; }
  // What a failure found in the base.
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
  std::set<std::uint32_t> pending_;  // Ranges.
  std::uint64_t pages_done_ = 0;
  std::optional<Damage> damage_;

  // The adjacent ranges in memory.
  Range<std::uint32_t> batch_{};
  Bytes memory_;
  std::optional<Replay> replay_;
  std::vector<std::uint64_t> lsn_sums_;  // Before replay. A page's LSN rises with each change.
};

}  // namespace regrow::backupd
