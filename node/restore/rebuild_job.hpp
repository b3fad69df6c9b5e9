#pragma once

#include "common/format/replay.hpp"
#include "common/peers/archive.hpp"
#include "common/peers/backup.hpp"
#include "node/base/work.hpp"
#include "node/wal/log_reader.hpp"

namespace regrow::node {

// Rebuilds one range of pages: it fetches their images from backupd and their log from the archiver, both at
// once, and replays. Log that the archiver does not have yet comes from the node's own log (R5). Any gap in
// the log is an error (R3). But if the log behind the images has been trimmed meanwhile, a newer backup has
// taken their place, and the job begins again with that backup. A replay worker owns the job.
class RebuildJob {
 public:
  // Its requests have ids whose upper bits are `number`.
  RebuildJob(std::uint64_t number, Identity identity, const Rebuild& request, LogReader& log);

  static std::uint64_t number_of(std::uint64_t request_id) { return request_id >> kSequenceBits; }

  bool is_urgent() const { return request_.urgent; }

  // The requests to send. `again` includes those that are still unanswered.
  std::optional<Bytes> take_fetch(bool again);
  std::optional<Bytes> take_lookup(bool again);

  void on_backup_reply(std::uint64_t id, const Bytes& reply);
  void on_archive_reply(std::uint64_t id, Bytes reply);

  // Set once the job is over.
  std::optional<Rebuilt> take_outcome();

 private:
  static constexpr int kSequenceBits = 20;

  struct Lookup {
    std::uint64_t id = 0;
    Lsn from;
    Bytes cursor;
    bool sent = false;
    std::optional<Bytes> early_reply;  // A reply that came before the images.
  };

  void ask_archive(Lsn from, ByteView cursor);
  std::uint64_t next_id() { return first_id_ + ++requests_ % (1U << kSequenceBits); }
  void fetch_again(const Error& gap);
  Status load_images(const Bytes& reply);
  Status apply_slice(const Bytes& reply);
  Status apply_own_log();
  void conclude(const Status& status);

  std::uint64_t first_id_;
  std::uint64_t requests_ = 0;
  std::uint64_t fetch_id_ = first_id_;
  Identity identity_;
  Rebuild request_;
  LogReader& log_;
  PageBuffer buffer_{request_.pages.size()};
  Replay replay_{identity_.database, request_.pages, request_.target, buffer_[0].data()};
  bool fetch_sent_ = false;
  bool has_images_ = false;
  Lsn images_min_lsn_;
  std::optional<Error> gap_;  // The gap in the log that the previous images led to.
  std::optional<Lookup> lookup_;
  Lsn trimmed_to_;
  int times_unknown_ = 0;
  std::optional<Status> outcome_;
};

}  // namespace regrow::node
