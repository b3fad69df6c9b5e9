#pragma once

// Stored as varints: the page count, the last commit's time, the number of open transactions, and for each in
// order its first LSN, the LSN and the page of its next record to undo, the number of its tables, and those.

#include <map>

#include "archiver/batch.hpp"

namespace regrow::archiver {

struct OpenTransaction {
  RecordRef undo_next;
  std::vector<PageId> tables;  // In the order of its first write to each.
  friend bool operator==(const OpenTransaction&, const OpenTransaction&) = default;
};

// What the log before some LSN leaves behind, so that a reader can begin there.
struct LogState {
  std::uint32_t page_count = 0;
  std::uint64_t last_commit_us = 0;
  std::map<Lsn, OpenTransaction> open_transactions;  // By first LSN.

  void advance(std::span<const BatchRecord> records);
  friend bool operator==(const LogState&, const LogState&) = default;
};

void append_log_state(Bytes& out, const LogState& state);
// The caller checks `in` afterwards.
LogState read_log_state(ByteReader& in);

}  // namespace regrow::archiver
