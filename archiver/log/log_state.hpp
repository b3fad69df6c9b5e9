#pragma once

// A LogState is stored as varints:
//
//   the page count, `last_commit_us`, `clock_us`, `lacks_commits` and `unsure_until`
//   the number of open transactions; for each, in order:
//     its first LSN, the LSN and the page of its next record to undo, the number of its tables, and the
//     tables

#include <map>

#include "archiver/log/batch.hpp"

namespace regrow::archiver {

// What a takeover or a clone needs in order to lock for a transaction and roll it back.
struct OpenTransaction {
  RecordRef undo_next;
  std::vector<PageId> tables;  // In the order in which the transaction first wrote them.
  friend bool operator==(const OpenTransaction&, const OpenTransaction&) = default;
};

// A transaction that LogState::advance has met, and how many tables the transaction had written before that
// call.
struct TouchedTransaction {
  Lsn first;  // The transaction's first LSN, which is its id.
  std::size_t tables_before = 0;
  friend auto operator<=>(const TouchedTransaction&, const TouchedTransaction&) = default;
};

// The state of a database at some LSN, as far as a reader needs it in order to begin there without the
// earlier log.
struct LogState {
  std::uint32_t page_count = 0;
  std::uint64_t last_commit_us = 0;
  std::map<Lsn, OpenTransaction> open_transactions;  // By first LSN.
  std::uint64_t clock_us = 0;                        // The latest time of a commit or a mark.
  bool lacks_commits = false;  // The last commit may be in log that the archive never saw.
  Lsn unsure_until;            // Below this LSN, transactions may be open that are not listed.

  // Moves the state past the records. Adds the transactions of the page records to `touched`, perhaps more
  // than once.
  void advance(std::span<const BatchRecord> records, std::vector<TouchedTransaction>* touched = nullptr);
  friend bool operator==(const LogState&, const LogState&) = default;
};

void append_log_state(Bytes& out, const LogState& state);
// The caller must check `in.ok()` afterwards.
LogState read_log_state(ByteReader& in);

}  // namespace regrow::archiver
