#include "node/txn/transactions.hpp"

#include <algorithm>

#include "common/format/mark.hpp"
#include "common/telemetry/log.hpp"

namespace regrow::node {

Transactions::Transactions(const Parts& parts, const Checkpoint& start, Durability durability)
    : parts_(parts),
      locks_([this](std::uint64_t id, bool granted) { on_wait_ended(id, granted); }),
      clock_us_(start.clock_us) {
  // Commits from before the restart may not have reached the archiver yet.
  if (durability == Durability::remote) commit_point_.remote = start.lsn;
  for (const UndoState& loser : start.transactions) adopt_loser(loser);
  last_loser_id_ = last_id_;
}

void Transactions::adopt_loser(const UndoState& state) {
  Transaction& loser = begin();
  loser.undo = state;
  for (const PageId table : state.tables) {
    LoserLock& lock = loser_locks_[table];
    ++lock.losers;
    const bool locked = locks_.try_lock_table(lock.owner, table, Access::write);
    REGROW_ASSERT(locked);
  }
  roll_back(loser);
}

void Transactions::on_wait_ended(std::uint64_t id, bool granted) {
  const FiberId fiber = open_.at(id).fiber;
  if (granted) return parts_.fibers.wake(fiber);
  ++deadlocks_;
  parts_.fibers.interrupt(
      fiber, {Errc::deadlock, "the transaction was rolled back to break a deadlock; run it again"});
}

Transaction& Transactions::begin() {
  ++last_id_;
  Transaction& transaction = open_.try_emplace(open_.end(), last_id_, last_id_)->second;
  transaction.began = parts_.clock.now;
  return transaction;
}

std::vector<std::uint64_t> Transactions::blockers_of(const Transaction& transaction, std::size_t most) const {
  std::vector<std::uint64_t> ids = LockTable::blockers_of(transaction.locks, most);
  // The losers of a restart hold their locks together, under the id 0.
  if (std::erase(ids, 0) == 0) return ids;
  for (auto loser = open_.begin();
       loser != open_.end() && loser->first <= last_loser_id_ && ids.size() < most; ++loser)
    ids.push_back(loser->first);
  return ids;
}

ChangeLink Transactions::link_for(Transaction& transaction, const Undo& undo) {
  UndoState& state = transaction.undo;
  REGROW_ASSERT(!transaction.rolling_back);
  if (state.first == Lsn{}) {
    state.first = parts_.log.end();
    state.tables.reserve(8);
  }
  if (std::find(state.tables.begin(), state.tables.end(), undo.table) == state.tables.end()) {
    state.tables.push_back(undo.table);
  }
  encode_undo(body_, undo);
  return {.txn = state.first, .undo_next = state.undo_next, .undo = body_};
}

void Transactions::note_change(Transaction& transaction, RecordRef change) {
  constexpr std::size_t kRecordOverheadBytes = 48;
  transaction.undo.undo_next = change;
  transaction.undo_log_bytes += body_.size() + kRecordOverheadBytes;
  undo_log_bytes_ += body_.size() + kRecordOverheadBytes;
}

std::uint64_t Transactions::time_us() const {
  const std::int64_t now_us = std::max<std::int64_t>(parts_.clock.utc.time_since_epoch().count(), 0);
  return std::max(clock_us_, static_cast<std::uint64_t>(now_us));
}

std::uint64_t Transactions::mark(ByteView name) {
  body_.clear();
  append_mark_info(body_, {read_clock(), name});
  LogRecord record{.type = RecordType::mark, .body = body_};
  parts_.log.append(record);
  parts_.log.want_durable(parts_.log.end());
  parts_.log.want_archived();
  return clock_us_;
}

CommitPoint Transactions::commit(Transaction& transaction, ByteView token, Durability durability,
                                 std::optional<std::uint64_t> stamp) {
  REGROW_ASSERT(!transaction.rolling_back);
  if (transaction.has_written()) {
    commit_info_.unix_us = read_clock();
    token_ = token;
    if (stamp) append_stamp(token_, {*stamp, durability == Durability::remote});
    commit_info_.token = token_;
    commit_info_.bytes_written = transaction.bytes_written;
    commit_info_.effect = transaction.effect;
    commit_info_.tables.assign(transaction.table_names.begin(), transaction.table_names.end());
    body_.clear();
    append_commit_info(body_, commit_info_);
    LogRecord record{.type = RecordType::commit, .txn = transaction.undo.first, .body = body_};
    parts_.log.append(record);

    commit_point_.local = parts_.log.end();
    parts_.log.want_durable(commit_point_.local);
    if (durability == Durability::remote) {
      commit_point_.remote = commit_point_.local;
      parts_.log.want_archived();
    }
  }
  ++commits_;
  end(transaction);
  return commit_point_;
}

void Transactions::end(Transaction& transaction) {
  locks_.release_all(transaction.locks);
  REGROW_ASSERT(undo_log_bytes_ >= transaction.undo_log_bytes);
  undo_log_bytes_ -= transaction.undo_log_bytes;
  if (transaction.locks.id() <= last_loser_id_) {
    for (const PageId table : transaction.undo.tables) {
      LoserLock& lock = loser_locks_.at(table);
      if (--lock.losers > 0) continue;
      locks_.release_all(lock.owner);
      loser_locks_.erase(table);
    }
  }
  open_.erase(transaction.locks.id());
}

void Transactions::roll_back(Transaction& transaction) {
  REGROW_ASSERT(!transaction.rolling_back);
  if (!transaction.has_written()) return end(transaction);
  locks_.stop_waiting(transaction.locks);
  transaction.rolling_back = true;
  transaction.client = nullptr;
  transaction.is_idle = false;
  start_rollback(transaction);
}

void Transactions::start_job(const std::function<Task(Transaction&)>& job, Fibers::Ending ending) {
  Transaction& own = begin();
  own.fiber = parts_.fibers.start(job(own), [this, &own, ending = std::move(ending)](const Status& outcome) {
    REGROW_ASSERT(!own.has_written());
    end(own);
    ending(outcome);
  });
}
void Transactions::start_rollback(Transaction& transaction) {
  transaction.fiber = parts_.fibers.start(undo_all(transaction), [this, &transaction](const Status& outcome) {
    parts_.log.forget(transaction.fiber);
    if (outcome) {
      LogRecord record{.type = RecordType::abort, .txn = transaction.undo.first};
      parts_.log.append(record);
      return end(transaction);
    }
    // The transaction keeps its locks, so nobody sees what it wrote.
    if (!rollback_problem_) log::error("a rollback cannot go on: {}", outcome.error().message);
    rollback_problem_ = outcome.error();
    stopped_rollbacks_.push_back(&transaction);
  });
}

void Transactions::retry_rollbacks() {
  if (stopped_rollbacks_.empty()) rollback_problem_.reset();
  for (Transaction* transaction : std::exchange(stopped_rollbacks_, {})) start_rollback(*transaction);
}

Task Transactions::undo_all(Transaction& transaction) {
  Fibers& fibers = parts_.fibers;
  Bytes body;
  while (transaction.undo.undo_next.lsn != Lsn{}) {
    const RecordRef next = transaction.undo.undo_next;
    LogRecord record;
    while (!parts_.log.try_reserve() || !parts_.log.try_read(next, record)) co_await fibers.park();
    body = record.body;
    const std::optional<Undo> undo = decode_undo(body);
    if (!undo || record.txn != transaction.undo.first) {
      co_await fibers.abandon(
          fail(Errc::corrupt, "the log record at LSN {} cannot be undone", next.lsn.value));
    }
    bool emptied = false;
    while (!try_undo(transaction, *undo, record.undo_next, emptied)) co_await fibers.park();
    while (emptied && !parts_.tree.try_merge(undo->tree, undo->key)) co_await fibers.park();
    co_await fibers.pace();
  }
}

bool Transactions::try_undo(Transaction& transaction, const Undo& undo, RecordRef next, bool& emptied) {
  BTree& tree = parts_.tree;
  Position at;
  if (!tree.try_seek(undo.tree, undo.key, at)) return false;
  // The row is locked, so it is as the transaction left it.
  REGROW_ASSERT(at.found == (undo.action != Undo::Action::reinsert));
  const ChangeLink compensation{.txn = transaction.undo.first, .undo_next = next};
  switch (undo.action) {
    case Undo::Action::erase:
      parts_.editor.erase(at.leaf(), at.slot(), 1, compensation);
      emptied = at.leaf().count() == 0;
      break;
    case Undo::Action::reinsert:
      if (!tree.try_make_room(undo.tree, undo.key, undo.bytes.size(), at)) return false;
      parts_.editor.insert(at.leaf(), at.slot(), {undo.key, undo.bytes, undo.flags}, compensation);
      break;
    case Undo::Action::splice:
      if (!tree.try_make_room(undo.tree, undo.key, at.cell().value.size() - undo.removed + undo.bytes.size(),
                              at))
        return false;
      parts_.editor.splice(at.leaf(), at.slot(), undo.at, undo.removed, undo.bytes, undo.flags, compensation);
      break;
  }
  transaction.undo.undo_next = next;
  return true;
}

bool Transactions::is_log_full() const {
  return parts_.log_space.is_full(undo_log_bytes_ + (parts_.log.end() - parts_.log.durable()));
}

bool Transactions::try_admit_write() {
  if (!is_log_full()) return parts_.log.try_reserve();
  if (const std::optional<std::string> cause = parts_.log_space.refusal())
    return parts_.fibers.fail_current(
        fail(Errc::log_full, "writes are refused because the log is full: {}", *cause));
  parts_.fibers.wake_at_next_tick();
  return false;
}

std::vector<UndoState> Transactions::undo_states() const {
  std::vector<UndoState> states;
  for (const auto& [id, transaction] : open_) {
    if (transaction.has_written()) states.push_back(transaction.undo);
  }
  return states;
}

const Transaction* Transactions::oldest_writer() const {
  const Transaction* oldest = nullptr;
  for (const auto& [id, each] : open_) {
    if (each.has_written() && (oldest == nullptr || each.undo.first < oldest->undo.first)) oldest = &each;
  }
  return oldest;
}

}  // namespace regrow::node
