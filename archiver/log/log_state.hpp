#pragma once

// Stored as varints: the page count, `last_commit_us`, `clock_us`, `lacks_commits`, `unsure_until`, the
// number of open transactions, and for each in order its first LSN, the LSN and the page of its next record
// to undo, the number of its tables, and those.

#include <map>

#include "archiver/log/batch.hpp"

namespace regrow::archiver {

struct OpenTransaction {
  RecordRef undo_next;
  std::vector<PageId> tables;  // In the order of its first write to each.
  friend bool operator==(const OpenTransaction&, const OpenTransaction&) = default;
};

// A transaction that has had a record, and how many tables it had before.
struct TouchedTransaction {
  Lsn first;
  std::size_t tables_before = 0;
  friend auto operator<=>(const TouchedTransaction&, const TouchedTransaction&) = default;
};

// What the log before some LSN leaves behind, so that a reader can begin there.
struct LogState {
  std::uint32_t page_count = 0;
  std::uint64_t last_commit_us = 0;
  std::map<Lsn, OpenTransaction> open_transactions;  // By first LSN.
  std::uint64_t clock_us = 0;                        // The latest time of a commit or a mark.
  bool lacks_commits = false;  // The last commit may be in log that the archive never saw.
  Lsn unsure_until;            // Below it, transactions may be open that are not listed.

  // Adds to `touched` the transactions of the page records, some more than once.
  void advance(std::span<const BatchRecord> records, std::vector<TouchedTransaction>* touched = nullptr);
  friend bool operator==(const LogState&, const LogState&) = default;
};

void append_log_state(Bytes& out, const LogState& state);
// The caller checks `in` afterwards.
LogState read_log_state(ByteReader& in);

}  // namespace regrow::archiver
