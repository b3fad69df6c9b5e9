#pragma once

#include "common/format/replay.hpp"
#include "common/peers/archive.hpp"
#include "common/peers/backup.hpp"
#include "node/base/work.hpp"
#include "node/wal/log_reader.hpp"

namespace regrow::node {

// One rebuild's talk with backupd and the archiver. Both are asked at once. What the archiver does not have
// yet comes from the node's own log. If the log behind the images has been trimmed meanwhile, a newer backup
// has taken their place, and it begins again with that.
class RebuildJob {
 public:
  // Its requests have ids whose upper bits are `number`.
  RebuildJob(std::uint64_t number, Identity identity, const Rebuild& request, LogReader& log);

  static std::uint64_t number_of(std::uint64_t request_id) { return request_id >> kSequenceBits; }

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
    std::optional<Bytes> early_reply;  // It came before the images.
  };

  void ask_archive(Lsn from, ByteView cursor);
  std::uint64_t next_id() { return first_id_ + ++requests_ % (1U << kSequenceBits); }
  void fetch_again(const Error& gap);
  Status load_images(const Bytes& reply);
  Status apply_slice(const Bytes& reply);
  Status apply_own_log();
  void settle(const Status& status);

  std::uint64_t first_id_;
  std::uint64_t requests_ = 0;
  std::uint64_t fetch_id_;
  Identity identity_;
  Rebuild request_;
  LogReader& log_;
  PageBuffer buffer_;
  Replay replay_;
  bool fetch_sent_ = false;
  bool has_images_ = false;
  Lsn images_min_lsn_;
  std::optional<Error> gap_;  // That the last images led to.
  std::optional<Lookup> lookup_;
  Lsn trimmed_to_;
  int times_unknown_ = 0;
  std::optional<Status> outcome_;
};

}  // namespace regrow::node
