#pragma once

#include <span>
#include <vector>

#include "common/format/log_record.hpp"
#include "common/format/mark.hpp"

namespace regrow::archiver {

// What the archiver needs to know of a record, so that each record is decoded only once.
struct BatchRecord {
  Lsn lsn;
  Lsn txn;
  PageId page;  // PageId::max() if the record changes no page.
  RecordType type = RecordType::mark;
  bool ends_group = true;
  // Set for a transaction's page record: the record that a rollback would undo next, and the table that was
  // written. A compensation record has no table.
  RecordRef undo_next;
  std::optional<PageId> table;
  // Set for a commit or a named mark. `name_bits` has the name_bit of each of the commit's tables, or of the
  // mark.
  std::uint64_t unix_us = 0;
  std::uint64_t name_bits = 0;
  std::uint64_t searched_size = 0;  // See CommitEffect.
};

// Hashes a name to one of 64 bits. A word of such bits lets a search skip blocks that cannot have the name.
std::uint64_t name_bit(ByteView name);
// Fills in `summary`. Gives false if the record's body is malformed.
bool summarise(const LogRecord& record, BatchRecord& summary);
// The name and time of a user's mark. Gives none for any other record, and for the mark that begins a log.
std::optional<MarkInfo> named_mark(const LogRecord& record);

// A range of log as one append brought it. It is made of whole atomic groups of records (R2), and borrows its
// bytes.
struct Batch {
  Lsn lsn;
  ByteView bytes;
  std::vector<BatchRecord> records;

  // Gives malformed unless the bytes are whole groups of records.
  static Result<Batch> parse(Lsn lsn, ByteView bytes);

  Lsn end() const { return lsn + bytes.size(); }
  // The LSN of record number `index`. An index just past the last record gives the batch's end.
  Lsn lsn_of(std::size_t index) const { return index < records.size() ? records[index].lsn : end(); }
  std::span<const BatchRecord> records_before(Lsn limit) const;
  // DroppedClones the records below `limit`. Gives corrupt if `limit` is inside a group.
  Status drop_before(Lsn limit);
};

}  // namespace regrow::archiver
