#pragma once

#include "common/format/undo.hpp"
#include "node/btree/btree.hpp"
#include "node/txn/lock_table.hpp"
#include "node/txn/log_space.hpp"

namespace regrow::node {

// One open transaction. Transactions owns it, and keeps it at one address until it has ended.
struct Transaction {
  explicit Transaction(std::uint64_t id) : locks(id) {}

  bool has_written() const { return undo.first != Lsn{}; }

  LockOwner locks;
  FiberId fiber;  // The fiber that works for the transaction now.
  Instant began;
  UndoState undo;
  std::uint64_t undo_log_bytes = 0;  // An upper bound on the log that its rollback would write (R4).
  std::uint64_t bytes_written = 0;   // For the commit record, as are `effect` and `table_names`.
  CommitEffect effect{CommitEffect::Kind::rows};
  boost::container::small_vector<Bytes, 8> table_names;
  bool rolling_back = false;
  // For reports. Sessions sets these two for as long as a client has the transaction.
  const Caller* client = nullptr;
  bool is_idle = false;  // The client has sent nothing to run.
};

// What must be durable before a commit is acknowledged: every commit so far, each at its own level.
struct CommitPoint {
  Lsn local;
  Lsn remote;
};

// The open transactions, from begin until they commit or are fully rolled back. The Engine owns this class.
//
// A transaction keeps its locks until its commit record is in the log buffer, or its rollback is complete.
// Rollback works by key and logs compensation records, so it can be interrupted by a crash and go on from
// there. Times of commits and marks never go back.
class Transactions {
 public:
  struct Parts {
    const EngineClock& clock;
    Fibers& fibers;
    LogBuffer& log;
    const LogSpace& log_space;
    PageEditor& editor;
    BTree& tree;
  };

  // Begins to roll back the transactions that `start` has as open: the losers of the restart.
  Transactions(const Parts& parts, const Checkpoint& start, Durability durability);

  LockTable& locks() { return locks_; }

  Transaction& begin();
  // After commit or roll_back the transaction is no longer the caller's, and no fiber of the caller may work
  // for it. A rollback runs in the background.
  CommitPoint commit(Transaction& transaction, ByteView token, Durability durability,
                     std::optional<std::uint64_t> stamp = std::nullopt);
  void roll_back(Transaction& transaction);
  // Runs a job of the node's own in the background, in a transaction that only takes locks, and logs nothing
  // that could be undone.
  void start_job(const std::function<Task(Transaction&)>& job, Fibers::Ending ending);
  // Appends a mark, has it shipped at once, and gives its time.
  std::uint64_t mark(ByteView name);
  // Later commits no longer wait for the archiver on account of earlier ones.
  void forget_remote_commits() { commit_point_.remote = {}; }
  // Starts again the rollbacks that an error stopped.
  void retry_rollbacks();

  // Makes a change as a part of the transaction, so that `undo` takes it back. `change` takes a ChangeLink,
  // calls the PageEditor, and gives the editor's RecordRef.
  template <class Change>
  void record(Transaction& transaction, const Undo& undo, Change change) {
    note_change(transaction, change(link_for(transaction, undo)));
  }

  // Must succeed before each write. Waits for room in the log, and interrupts the fiber if waiting will not
  // help (R4).
  bool try_admit_write();
  bool is_log_full() const;

  std::vector<UndoState> undo_states() const;
  // The open transaction that wrote first.
  const Transaction* oldest_writer() const;
  std::size_t open_count() const { return open_.size(); }
  // The transactions that were open before the start, and are not rolled back yet.
  std::size_t loser_count() const { return std::distance(open_.begin(), open_.upper_bound(last_loser_id_)); }
  // By id, and so oldest first.
  const std::map<std::uint64_t, Transaction>& open() const { return open_; }
  // The ids of the transactions that this transaction waits for.
  std::vector<std::uint64_t> blockers_of(const Transaction& transaction, std::size_t most) const;
  std::uint64_t clock_us() const { return clock_us_; }
  // The time that a commit would get now.
  std::uint64_t time_us() const;
  CommitPoint commit_point() const { return commit_point_; }
  std::uint64_t commits() const { return commits_; }
  std::uint64_t deadlocks() const { return deadlocks_; }
  const std::optional<Error>& rollback_problem() const { return rollback_problem_; }

 private:
  // Restart does not know the losers' keys, so it locks their tables. A table stays locked until all the
  // losers that wrote it are rolled back.
  struct LoserLock {
    LockOwner owner{0};
    std::size_t losers = 0;
  };

  std::uint64_t read_clock() { return clock_us_ = time_us(); }
  void adopt_loser(const UndoState& state);
  void on_wait_ended(std::uint64_t id, bool granted);
  ChangeLink link_for(Transaction& transaction, const Undo& undo);
  void note_change(Transaction& transaction, RecordRef change);
  void start_rollback(Transaction& transaction);
  Task undo_all(Transaction& transaction);
  bool try_undo(Transaction& transaction, const Undo& undo, RecordRef next, bool& emptied);
  void end(Transaction& transaction);

  Parts parts_;
  LockTable locks_;
  std::map<std::uint64_t, Transaction> open_;
  std::uint64_t last_id_ = 0;
  std::uint64_t last_loser_id_ = 0;
  std::map<PageId, LoserLock> loser_locks_;
  std::vector<Transaction*> stopped_rollbacks_;
  std::optional<Error> rollback_problem_;

  std::uint64_t clock_us_;
  CommitPoint commit_point_;
  std::uint64_t undo_log_bytes_ = 0;
  std::uint64_t commits_ = 0;
  std::uint64_t deadlocks_ = 0;
  Bytes body_;
  Bytes token_;
  CommitInfo commit_info_;
};

}  // namespace regrow::node
