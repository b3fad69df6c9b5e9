#pragma once

// Stored as varints: the page count, the number of open transactions, and for each in order its first LSN,
// then the LSN and the page of its last record.

#include <map>

#include "archiver/batch.hpp"

namespace regrow::archiver {

// What the log before some LSN leaves behind, so that a reader can begin there.
struct LogState {
  std::uint32_t page_count = 0;
  std::map<Lsn, RecordRef> open_transactions;  // From a transaction's first LSN to its last page record.

  void advance(std::span<const BatchRecord> records);
  friend bool operator==(const LogState&, const LogState&) = default;
};

void append_log_state(Bytes& out, const LogState& state);
// The caller checks `in` afterwards.
LogState read_log_state(ByteReader& in);

}  // namespace regrow::archiver
