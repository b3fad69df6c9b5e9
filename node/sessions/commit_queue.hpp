#pragma once

#include "common/telemetry/report.hpp"
#include "node/sessions/stalled_commits.hpp"
#include "node/txn/transactions.hpp"

namespace regrow::node {

// Commits transactions, and holds each reply until the commit and all that the transaction may have seen are
// durable: in the node's log, and for remote commits at a daemon too (R15). The Engine owns the queue.
//
// Locks are released as soon as the commit record is in the log buffer, so other transactions can read a
// commit that a crash would still undo. That is safe because their replies wait behind that commit's reply.
// But when the log's disk is full the log is *stalled*, perhaps for long. Then writers are refused, and
// readers are served only if they keep clear of the StalledCommits.
class CommitQueue {
 public:
  struct Parts {
    const EngineClock& clock;
    Work& work;
    Fibers& fibers;
    const LogBuffer& log;
    const ArchiveState& archive;
    Transactions& transactions;
  };

  CommitQueue(const Parts& parts, Durability durability) : parts_(parts), durability_(durability) {}

  // `seen` is the end of the last commit that the transaction may have seen. After an error the transaction
  // is still open, and the request is unanswered.
  Status commit(Transaction& transaction, Lsn seen, const Request& request, const Answer& answer,
                std::uint64_t deadline);
  // Answers with an error that tells what the transaction has seen, such as a failed condition. The error
  // waits as a reader's reply does, since the client may act on it (R15).
  void refuse(Lsn seen, const Request& request, const Error& error, std::uint64_t deadline);
  // Logs a mark, and waits until the archiver has it.
  Task mark(ByteView name, std::uint32_t timeout_ms, Marked& marked);

  // Sends the replies whose commits have become durable.
  void release();
  // Answers the commits whose deadline has passed with an error.
  void expire();

  // For batches that do not name a durability. A change to local gives up on an archiver that is in trouble.
  void set_durability(Durability durability);
  Durability durability() const { return durability_; }

  // Due after the log buffer has taken the event.
  void on(const LogWritten& written);
  bool is_stalled() const { return stalled_.has_value(); }
  // Waits while the request would show a stalled commit. A writer is interrupted instead.
  bool try_pass_stalled(const Request& request, const Transaction& transaction);

  std::size_t size() const { return waiting_.size(); }
  const Histogram& durations() const { return durations_; }

 private:
  struct Commit {
    CommitPoint point;
    Packet reply;
    std::uint64_t request = 0;
    std::uint64_t deadline = 0;  // A tick.
    bool wrote = false;
    std::optional<Instant> began;  // Set only for a transaction of batches that commits.
    bool is_batch = false;
  };

  void enqueue(const Request& request, Commit commit);
  Failure stall_refusal() const;

  Parts parts_;
  Durability durability_;
  std::deque<Commit> waiting_;  // In the order of their points.
  std::optional<StalledCommits> stalled_;
  std::string stall_cause_;
  Histogram durations_;
};

}  // namespace regrow::node
