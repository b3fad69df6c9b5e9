#include "node/restart/log_analysis.hpp"

#include <algorithm>

#include "common/format/mark.hpp"
#include "common/format/undo.hpp"
#include "node/base/recovery_index.hpp"

namespace regrow::node {
namespace {

// Takes the records after a checkpoint, in order. It checks that each page record follows its page's previous
// record (R3).
class Analysis {
 public:
  explicit Analysis(Checkpoint& state) : state_(state), index_(state.index_chunks, state.page_count) {
    for (UndoState& transaction : state.transactions) open_[transaction.first] = std::move(transaction);
  }

  void add(const LogRecord& record) {
    if (record.is_page_record()) {
      const Lsn known = index_[record.page];
      if (known != record.previous && known != RecoveryIndex::kUnknown) note_damage(record);
      if (record.previous == Lsn{} || record.previous < state_.lsn) state_.dirty_pages.push_back(record.page);
      index_.set(record.page, record.lsn);
      if (record.txn != Lsn{}) add_to_transaction(record);
      return;
    }
    if (record.type == RecordType::mark && record.lsn != Lsn{}) {
      if (const std::optional<MarkInfo> mark = decode_mark_info(record.body)) state_.clock_us = mark->unix_us;
      return;
    }
    open_.erase(record.txn);
    if (record.type != RecordType::commit) return;
    const Result<CommitInfo> commit = decode_commit_info(record.body);
    if (!commit) return note_damage(record);
    state_.clock_us = commit->unix_us;
  }

  Status finish(Lsn end) {
    state_.lsn = end;
    state_.page_count = index_.page_count();
    state_.transactions.clear();
    for (auto& [first, transaction] : open_) state_.transactions.push_back(std::move(transaction));
    for (auto& [number, chunk] : index_.take_changes()) {
      state_.index_chunks[number] = std::move(chunk);
      state_.unsaved_chunks.insert(number);
    }
    return damage_;
  }

 private:
  void add_to_transaction(const LogRecord& record) {
    UndoState& transaction = open_[record.txn];
    transaction.first = record.txn;
    if (record.body.empty()) {
      transaction.undo_next = record.undo_next;
      return;
    }
    transaction.undo_next = {record.lsn, record.page};
    const std::optional<Undo> undo = decode_undo(record.body);
    if (!undo) return note_damage(record);
    std::vector<PageId>& tables = transaction.tables;
    if (std::find(tables.begin(), tables.end(), undo->table) == tables.end()) tables.push_back(undo->table);
  }

  void note_damage(const LogRecord& record) {
    if (!damage_) return;
    damage_ = fail(Errc::corrupt,
                   "the log record at LSN {} does not follow from the checkpoint; put back an intact "
                   "copy of the log folder",
                   record.lsn.value);
  }

  Checkpoint& state_;
  RecoveryIndex index_;
  std::map<Lsn, UndoState> open_;
  Status damage_;
};

}  // namespace

Status analyse_log(Checkpoint& state, LogReader& log, Lsn end) {
  Analysis analysis(state);
  for (Lsn lsn = state.lsn; lsn < end;) {
    REGROW_LET(records, log.read_groups({lsn, end}, 4 * kMiB));
    REGROW_TRY(for_each_record(lsn, records, [&](const LogRecord& record) { analysis.add(record); }));
    lsn = lsn + records.size();
  }
  return analysis.finish(end);
}

}  // namespace regrow::node
