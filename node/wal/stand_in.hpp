#pragma once

#include <deque>

#include "common/io/ports.hpp"
#include "common/peers/backup.hpp"

namespace regrow::node {

// These two say why a node must stop whose log is not the one that a daemon holds (R11).
Failure lost_commits(const char* holder, Lsn end, Lsn unsent_from);
// Fails if a daemon has refused a batch because it holds other bytes at that LSN. Otherwise the node would go
// on, and would count that daemon's log as the copy of its own.
Status check_not_diverged(const Error& refusal);

// Has backupd hold the second copy of the log while the archiver is late (R15). This class decides when
// backupd stands in, which log it is sent next, and how far that log counts. The Shipper owns it, and
// supplies the records.
//
// The stand-in log must leave no gap behind the archive. So it begins no later than the end of what the
// archiver has acknowledged, and after any trouble the sender asks backupd where the log ends, and goes on
// from there. If the archiver has acknowledged more, the next batch replaces backupd's log.
class StandIn {
 public:
  // The archiver is late once it has left durable log unacknowledged for this long.
  static constexpr Duration kPatience = std::chrono::milliseconds(100);

  // The archiver acknowledged the log below `archived` before the node started.
  StandIn(Identity identity, Lsn archived, std::uint64_t limit_bytes, Instant now)
      : identity_(identity), limit_bytes_(limit_bytes), archived_(archived), mark_time_(now) {}

  // The archiver has acknowledged the log below `end`, and counted as a copy when it did.
  void on_archived(Lsn end);
  // Call it after each event. `durable` is the end of the node's log. Only armed leases allow a stand-in,
  // since only they make a takeover wait for backupd.
  void advance(Lsn durable, bool is_armed, Instant now);
  // No daemon can have been sent the log from `unsent_from` on. Fails if backupd has such log, or has other
  // bytes than the node. The node must then stop.
  Status on_reply(const Bytes& message, Lsn unsent_from, Instant now);

  // The question where backupd's log ends, if that is due.
  std::optional<Bytes> take_query(Instant now);
  // Where the next batch must begin, if one is due. Then call either send or give_up.
  std::optional<Lsn> next_due(Lsn durable) const;
  Bytes send(ByteView records, Instant now);
  void give_up(const Error& problem, Instant now);

  bool is_active() const { return is_active_; }
  Lsn archived() const { return archived_; }
  // The end of the log that has been on two disks: the node's, and that of either daemon.
  Lsn copied() const { return copied_; }
  // Why backupd does not take the log, if it has said so.
  const std::optional<Error>& problem() const { return problem_; }

 private:
  void ask_again(Instant when);

  const Identity identity_;
  const std::uint64_t limit_bytes_;
  Lsn archived_;
  bool has_heard_archiver_ = false;
  Lsn copied_;

  // The log's end at `mark_time_`. The archiver is in time while it reaches each mark within kPatience.
  Lsn mark_;
  Instant mark_time_;
  bool is_active_ = false;

  std::uint64_t last_id_ = 0;
  std::uint64_t round_begins_ = 1;  // Replies to earlier requests are ignored.
  std::optional<Lsn> sent_;         // None until backupd has said where its log ends.
  std::deque<std::uint64_t> unanswered_;
  Instant last_progress_;
  Instant next_query_;
  std::optional<Error> problem_;
};

}  // namespace regrow::node
