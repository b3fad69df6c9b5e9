#include "node/sessions/stalled_commits.hpp"

#include <algorithm>

#include "common/format/undo.hpp"
#include "node/txn/catalog.hpp"

namespace regrow::node {

StalledCommits::StalledCommits(const LogBuffer& log) {
  std::map<Lsn, std::vector<ByteView>> tables_of;  // By transaction.
  log.for_each_recent([&](const LogRecord& record) {
    if (record.type != RecordType::commit || record.lsn < log.durable()) return;
    const Result<CommitInfo> commit = decode_commit_info(record.body);
    REGROW_ASSERT(commit.has_value());
    for (const ByteView table : commit->tables) tables_.emplace(table);
    tables_of[record.txn] = commit->tables;
    // A commit record names no more tables than this.
    affect_all_ = affect_all_ || commit->tables.size() >= kMaxBatchTables;
  });

  std::set<Lsn> seen_from_start;
  std::set<Lsn> beyond_keys;
  log.for_each_recent([&](const LogRecord& record) {
    if (!record.is_page_record() || !tables_of.contains(record.txn)) return;
    if (record.lsn == record.txn) seen_from_start.insert(record.txn);
    const std::optional<Undo> undo = decode_undo(record.body);
    REGROW_ASSERT(undo.has_value());
    const bool is_catalog = undo->table == Catalog::kSelf.rows;
    // Any other change to a large value changes its row too.
    const bool patches_large_value = undo->tree != undo->table && undo->action == Undo::Action::splice;
    affect_catalog_ = affect_catalog_ || is_catalog;
    if (is_catalog || patches_large_value) {
      beyond_keys.insert(record.txn);
    } else if (undo->tree == undo->table) {
      keys_.emplace(undo->key);
    }
  });

  for (const auto& [transaction, tables] : tables_of) {
    const bool is_known = seen_from_start.contains(transaction);
    affect_catalog_ = affect_catalog_ || !is_known;
    if (is_known && !beyond_keys.contains(transaction)) continue;
    for (const ByteView table : tables) whole_tables_.emplace(table);
  }
}

bool StalledCommits::affect(const Request& request) const {
  if (request.is<ListTables>()) return affect_catalog_;
  const Batch& batch = request.batch();
  // Even without an operation, a batch learns whether its tables exist.
  const auto is_whole = [&](ByteView table) { return affect_all_ || whole_tables_.contains(table); };
  return std::ranges::any_of(batch.tables, is_whole) ||
         std::ranges::any_of(batch.operations,
                             [&](const Operation& each) { return affect(batch.tables[each.table], each); });
}

bool StalledCommits::affect(ByteView table, const Operation& operation) const {
  const auto next = keys_.lower_bound(operation.key);
  if (next == keys_.end() || !tables_.contains(table)) return false;
  if (operation.kind != Operation::Kind::scan && operation.kind != Operation::Kind::erase_range)
    return *next == operation.key;
  return !operation.end || *next < *operation.end;
}

}  // namespace regrow::node
