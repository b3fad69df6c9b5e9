#include "archiver/log/log_state.hpp"

#include <algorithm>

namespace regrow::archiver {

void LogState::advance(std::span<const BatchRecord> records, std::vector<TouchedTransaction>* touched) {
  // A transaction's records come in bursts, so most records need no search of the map.
  auto current = open_transactions.end();
  for (const BatchRecord& record : records) {
    if (record.page != PageId::max()) {
      page_count = std::max(page_count, record.page.value + 1);
      if (record.txn == Lsn{}) continue;
      if (current == open_transactions.end() || current->first != record.txn) {
        current = open_transactions.try_emplace(record.txn).first;
        if (touched != nullptr) touched->push_back({record.txn, current->second.tables.size()});
      }
      current->second.undo_next = record.undo_next;
      std::vector<PageId>& tables = current->second.tables;
      if (record.table && std::find(tables.begin(), tables.end(), *record.table) == tables.end()) {
        tables.push_back(*record.table);
      }
    } else {
      clock_us = std::max(clock_us, record.unix_us);
      if (record.type == RecordType::commit) {
        last_commit_us = record.unix_us;
        lacks_commits = false;
      }
      if (record.type != RecordType::mark) open_transactions.erase(record.txn);
      current = open_transactions.end();
    }
  }
  if (!records.empty() && records.back().lsn >= unsure_until) unsure_until = {};
}

void append_log_state(Bytes& out, const LogState& state) {
  append_varint(out, state.page_count);
  append_varint(out, state.last_commit_us);
  append_varint(out, state.clock_us);
  append_varint(out, state.lacks_commits ? 1 : 0);
  append_varint(out, state.unsure_until.value);
  append_varint(out, state.open_transactions.size());
  for (const auto& [first, transaction] : state.open_transactions) {
    append_varint(out, first.value);
    append_varint(out, transaction.undo_next.lsn.value);
    append_varint(out, transaction.undo_next.page.value);
    append_varint(out, transaction.tables.size());
    for (const PageId table : transaction.tables) append_varint(out, table.value);
  }
}

LogState read_log_state(ByteReader& in) {
  LogState state;
  state.page_count = in.varint32();
  state.last_commit_us = in.varint();
  state.clock_us = in.varint();
  state.lacks_commits = in.varint() != 0;
  state.unsure_until = Lsn{in.varint()};
  for (std::uint64_t count = in.varint(); count > 0 && in.ok(); --count) {
    OpenTransaction& transaction = state.open_transactions[Lsn{in.varint()}];
    transaction.undo_next = {Lsn{in.varint()}, PageId{in.varint32()}};
    for (std::uint64_t tables = in.varint(); tables > 0 && in.ok(); --tables) {
      transaction.tables.push_back(PageId{in.varint32()});
    }
  }
  return state;
}

}  // namespace regrow::archiver
