#include "archiver/log_state.hpp"

#include <algorithm>

namespace regrow::archiver {

void LogState::advance(std::span<const BatchRecord> records) {
  // A transaction's records come in bursts, so most need no search.
  auto current = open_transactions.end();
  for (const BatchRecord& record : records) {
    if (record.page != PageId::max()) {
      page_count = std::max(page_count, record.page.value + 1);
      if (record.txn == Lsn{}) continue;
      if (current == open_transactions.end() || current->first != record.txn) {
        current = open_transactions.try_emplace(record.txn).first;
      }
      current->second = {record.lsn, record.page};
    } else if (record.type == RecordType::commit || record.type == RecordType::abort) {
      open_transactions.erase(record.txn);
      current = open_transactions.end();
    }
  }
}

void append_log_state(Bytes& out, const LogState& state) {
  append_varint(out, state.page_count);
  append_varint(out, state.open_transactions.size());
  for (const auto& [first, last] : state.open_transactions) {
    append_varint(out, first.value);
    append_varint(out, last.lsn.value);
    append_varint(out, last.page.value);
  }
}

LogState read_log_state(ByteReader& in) {
  LogState state;
  state.page_count = in.varint32();
  for (std::uint64_t count = in.varint(); count > 0 && in.ok(); --count) {
    RecordRef& last = state.open_transactions[Lsn{in.varint()}];
    last.lsn = Lsn{in.varint()};
    last.page = PageId{in.varint32()};
  }
  return state;
}

}  // namespace regrow::archiver
