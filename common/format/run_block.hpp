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

// Calls `visit`, which returns nothing, with each record of a block's contents.
template <class Visit>
Status for_each_run_record(ByteView contents, Visit&& visit) {
  ByteReader in(contents);
  Lsn lsn;
  while (!in.at_end()) {
    const std::uint64_t step = in.varint();
    lsn = lsn + ((step >> 1) ^ (0 - (step & 1)));
    const std::optional<LogRecord> record = decode_record(lsn, in.rest());
    if (!record || !in.ok()) return fail(Errc::corrupt, "a run block has a malformed record");
    visit(*record);
    in.bytes(record->encoded.size());
  }
  return {};
}

}  // namespace regrow
