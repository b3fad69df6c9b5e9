#pragma once

// The contents of a run's block (common/format/block.hpp) are entries:
//
//   varint  the record's LSN minus that of the entry before (0 before the first), zigzag-coded
//   the log record, as in the log
//
// Page records are sorted by (page, LSN). A run's other records are in blocks of their own, in LSN order.

#include "common/format/log_record.hpp"

namespace regrow {

// Gathers the contents of one block. Its caller adds the records in the order above.
class RunBlockBuilder {
 public:
  void add(Lsn lsn, ByteView encoded_record) {
    const auto step = static_cast<std::int64_t>(lsn - last_);
    append_varint(contents_,
                  (static_cast<std::uint64_t>(step) << 1) ^ static_cast<std::uint64_t>(step >> 63));
    contents_.append(encoded_record);
    last_ = lsn;
  }

  // Valid until the next add or clear.
  ByteView contents() const { return contents_; }

  void clear() {
    contents_.clear();
    last_ = {};
  }

 private:
  Bytes contents_;
  Lsn last_;
};

// Steps `in` over an entry's LSN, and gives that LSN.
inline Lsn read_entry_lsn(ByteReader& in, Lsn before) {
  const std::uint64_t step = in.varint();
  return before + ((step >> 1) ^ (0 - (step & 1)));
}

// Steps `in` over the record that it is at, and passes that record to `visit`.
template <class Visit>
Status visit_run_record(ByteReader& in, Lsn lsn, Visit&& visit) {
  const std::optional<LogRecord> record = decode_record(lsn, in.rest());
  if (!record || !in.ok()) return fail(Errc::corrupt, "a run block has a malformed record");
  visit(*record);
  in.bytes(record->encoded.size());
  return {};
}

// Calls `visit`, which returns nothing, with each record of a block's contents.
template <class Visit>
Status for_each_run_record(ByteView contents, Visit&& visit) {
  Lsn lsn;
  for (ByteReader in(contents); !in.at_end();) {
    lsn = read_entry_lsn(in, lsn);
    REGROW_TRY(visit_run_record(in, lsn, visit));
  }
  return {};
}

// The same for only the records of `pages`, in a block of page records. Of the records before them it reads
// just the size and the page, and of those after them nothing.
template <class Visit>
Status for_each_run_record(ByteView contents, PageRange pages, Visit&& visit) {
  Lsn lsn;
  for (ByteReader in(contents); !in.at_end();) {
    lsn = read_entry_lsn(in, lsn);
    ByteReader beyond = in;
    ByteReader fields(beyond.sized());
    fields.bytes(1);  // The type.
    const PageId page{fields.varint32()};
    if (!fields.ok() || pages.contains(page)) {
      REGROW_TRY(visit_run_record(in, lsn, visit));
    } else if (page < pages.begin) {
      in = beyond;
    } else {
      break;
    }
  }
  return {};
}

}  // namespace regrow
