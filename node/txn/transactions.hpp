#pragma once

#include "common/format/undo.hpp"
#include "node/btree/storage.hpp"
#include "node/txn/lock_table.hpp"

namespace regrow::node {

struct Transaction {
  explicit Transaction(std::uint64_t id) : locks(id) {}

  LockOwner locks;
  FiberId fiber;  // The one that works for it now.
  Instant began;
  UndoState undo;
  std::uint64_t undo_log_bytes = 0;  // At least what its rollback would log.
  std::uint64_t bytes_written = 0;   // This and the next are as in CommitInfo.
  CommitEffect effect{CommitEffect::Kind::rows};
  boost::container::small_vector<Bytes, 8> table_names;
  bool rolling_back = false;
};

// What must be durable before a commit is acknowledged: every commit so far, each at its own level.
struct CommitPoint {
  Lsn local;
  Lsn remote;
};

// The open transactions, from begin until they commit or are fully rolled back.
class Transactions {
 public:
  Transactions(Storage& storage, const Checkpoint& start);

  LockTable& locks() { return locks_; }
  void set_time(UtcTime now) { now_ = now; }

  Transaction& begin();
  // After either, the transaction is no longer the caller's, and no fiber may work for it. Its locks go as
  // soon as the commit record is in the log buffer, or when the rollback, in the background, is done.
  CommitPoint commit(Transaction& transaction, ByteView token, Durability durability,
                     std::optional<std::uint64_t> stamp = std::nullopt);
  void roll_back(Transaction& transaction);
  // Appends a mark, has it shipped at once, and gives its time.
  std::uint64_t mark(ByteView name);
  // Later commits no longer wait for the archiver on account of earlier ones.
  void forget_remote_commits() { commit_point_.remote = {}; }
  // Starts again the rollbacks that an error stopped.
  void retry_rollbacks();

  // Logs what `change`, which takes a ChangeLink and returns a RecordRef, does, so that `undo` takes it back.
  template <class Change>
  void record(Transaction& transaction, const Undo& undo, Change change) {
    note_change(transaction, change(link_for(transaction, undo)));
  }

  // Waits for room in the log, and interrupts the fiber if waiting will not help.
  bool try_admit_write();
  bool is_log_full() const;
  // Why a full log will not get room by waiting, if it will not.
  std::optional<std::string> write_refusal() const;

  std::vector<UndoState> undo_states() const;
  // The open transaction that wrote first.
  Transaction* oldest_writer();
  std::size_t open_count() const { return open_.size(); }
  // Those that were open before the start, and are not rolled back yet.
  std::size_t loser_count() const { return std::distance(open_.begin(), open_.upper_bound(last_loser_id_)); }
  // By id, and so oldest first.
  const std::map<std::uint64_t, Transaction>& open() const { return open_; }
  // The ids of those that it waits for.
  std::vector<std::uint64_t> blockers_of(const Transaction& transaction, std::size_t most) const;
  std::uint64_t clock_us() const { return clock_us_; }
  // The time that a commit would get now.
  std::uint64_t time_us() const;
  CommitPoint commit_point() const { return commit_point_; }
  std::uint64_t commits() const { return commits_; }
  std::uint64_t deadlocks() const { return deadlocks_; }
  const std::optional<Error>& rollback_problem() const { return rollback_problem_; }

 private:
  // A table stays locked until all that were open in it at the crash are rolled back.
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

  Storage& storage_;
  LockTable locks_;
  std::map<std::uint64_t, Transaction> open_;
  std::uint64_t last_id_ = 0;
  std::uint64_t last_loser_id_ = 0;
  std::map<PageId, LoserLock> loser_locks_;
  std::vector<Transaction*> stopped_rollbacks_;
  std::optional<Error> rollback_problem_;

  UtcTime now_;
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
