#pragma once

// The log is a stream of records. Numbers are varints. An LSN inside a record is stored as its distance back
// from the record's own, with 0 for none.
//
//   size of the rest
//   u8   type in the low 4 bits; 0x10 the group goes on; 0x20 a transaction part follows
//   page records:      page, the page's previous LSN
//   transaction part:  the transaction's distance back (0 in its first record), its next record to undo as
//                      LSN and page
//   page records:      size of the redo, redo (common/format/redo.hpp)
//   body:              a page record's undo (common/format/undo.hpp), which is empty in a compensation
//                      record; a commit's CommitInfo; a mark's MarkInfo (common/format/mark.hpp)
//
// A group is any number of records with the flag 0x10, and then one without it. A group takes effect whole or
// not at all, so no log, batch or run ends inside a group (R2). The stream has no checksums of its own: the
// block or batch that holds it has one.

#include <optional>
#include <vector>

#include "common/base/bytes.hpp"
#include "common/base/error.hpp"
#include "common/base/ids.hpp"
#include "common/format/commit_effect.hpp"

namespace regrow {

inline constexpr std::size_t kMaxLogRecordBytes = 64 * kKiB;

enum class RecordType : std::uint8_t {
  page_change = 1,  // Applies to the page at exactly its previous LSN.
  page_image,       // Applies to any older page.
  commit,
  abort,  // The transaction is fully rolled back.
  mark,   // A named point. A log begins with one.
};

// Refers to a page record. The log is searched by the LSN alone, and the archive by page and LSN.
struct RecordRef {
  Lsn lsn;
  PageId page;
  friend bool operator==(const RecordRef&, const RecordRef&) = default;
};

// One record of the log. After decoding, its views point into the bytes that it was decoded from.
struct LogRecord {
  RecordType type = RecordType::mark;
  bool group_goes_on = false;
  Lsn lsn;
  PageId page;
  Lsn previous;  // The page's LSN before this record.
  Lsn txn;       // A transaction is named by the LSN of its first record. 0 outside one.
  RecordRef undo_next;
  ByteView redo;
  ByteView body;
  ByteView encoded;  // The whole record. Set by decoding.

  bool is_page_record() const { return type == RecordType::page_change || type == RecordType::page_image; }
  Lsn end() const { return lsn + encoded.size(); }
};

void append_record(Bytes& out, const LogRecord& record);

// The record at the start of `bytes`, whose LSN is `lsn`. None if it is cut short or is no record.
std::optional<LogRecord> decode_record(Lsn lsn, ByteView bytes);

// Calls `visit`, which returns nothing, with each record of a stretch of log that starts at `lsn`.
template <class Visit>
Status for_each_record(Lsn lsn, ByteView bytes, Visit&& visit) {
  while (!bytes.empty()) {
    const std::optional<LogRecord> record = decode_record(lsn, bytes);
    if (!record) return fail(Errc::corrupt, "the log record at LSN {} is malformed", lsn.value);
    visit(*record);
    lsn = record->end();
    bytes.remove_prefix(record->encoded.size());
  }
  return {};
}

// A commit record's body:
//
//   the time, the sized token, the bytes written
//   since format 2: kMaxLogRecordBytes plus the effect's kind, the rows written, the rows deleted
//   each table's sized name
//
// Format 2 has its effect where format 1 has the size of the first table's name. No name is as long as a
// record, so the number tells the two formats apart, and makes a reader of format 1 refuse the record.
struct CommitInfo {
  std::uint64_t unix_us = 0;  // Never below an earlier commit's.
  ByteView token;
  std::uint64_t bytes_written = 0;  // Of the keys and values that it wrote, replaced or deleted.
  std::vector<ByteView> tables;     // The first 256 that it wrote.
  CommitEffect effect;
};

void append_commit_info(Bytes& out, const CommitInfo& info);
Result<CommitInfo> decode_commit_info(ByteView body);

}  // namespace regrow
