#pragma once

#include <span>
#include <vector>

#include "common/format/log_record.hpp"
#include "common/format/mark.hpp"

namespace regrow::archiver {

// What the archiver needs to know of a record, so that it decodes each only once.
struct BatchRecord {
  Lsn lsn;
  Lsn txn;
  PageId page;  // PageId::max() unless it is a page record.
  RecordType type = RecordType::mark;
  bool ends_group = true;
  // Of a transaction's page record: the next record to undo after it, and its table unless it compensates.
  RecordRef undo_next;
  std::optional<PageId> table;
  // Of a commit or a named mark. The names are those of its tables, or its own.
  std::uint64_t unix_us = 0;
  std::uint64_t name_bits = 0;
  std::uint64_t searched_size = 0;  // See CommitEffect.
};

// One of 64 bits, by a hash.
std::uint64_t name_bit(ByteView name);
// False if the record's body is malformed.
bool summarise(const LogRecord& record, BatchRecord& summary);
// None for any other record, and for the mark that begins a log.
std::optional<MarkInfo> named_mark(const LogRecord& record);

// A stretch of log made of whole groups. It borrows its bytes.
struct Batch {
  Lsn lsn;
  ByteView bytes;
  std::vector<BatchRecord> records;

  // Gives malformed unless the bytes are whole groups of records.
  static Result<Batch> parse(Lsn lsn, ByteView bytes);

  Lsn end() const { return lsn + bytes.size(); }
  // The LSN of record number `index`, or the batch's end for the one past the last.
  Lsn lsn_of(std::size_t index) const { return index < records.size() ? records[index].lsn : end(); }
  std::span<const BatchRecord> records_before(Lsn limit) const;
  // Drops all that lies below `limit`. Gives corrupt if that is inside a group.
  Status drop_before(Lsn limit);
};

}  // namespace regrow::archiver
