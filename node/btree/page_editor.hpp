#pragma once

#include "common/format/redo.hpp"
#include "node/base/recovery_index.hpp"
#include "node/buffer/buffer_pool.hpp"
#include "node/wal/log_buffer.hpp"

namespace regrow::node {

// How a change relates to the records around it. The default is a change that stands alone and is never
// undone.
struct ChangeLink {
  bool group_goes_on = false;
  Lsn txn;
  RecordRef undo_next;
  ByteView undo;  // Empty in a compensation record.
};

inline constexpr ChangeLink kInGroup{.group_goes_on = true};

// Changes pages in the pool. Each call logs a record and then applies it as recovery would, so there is no
// change without its record. It returns where the record is.
class PageEditor {
 public:
  PageEditor(BufferPool& pool, RecoveryIndex& index, LogBuffer& log)
      : pool_(pool), index_(index), log_(log) {}

  // Gives `page` the contents of `source`, which may be the same page.
  RecordRef replace(Page page, Page source, const ChangeLink& link);
  RecordRef insert(Page page, std::size_t slot, const Cell& cell, const ChangeLink& link);
  RecordRef erase(Page page, std::size_t slot, std::size_t cells, const ChangeLink& link);
  RecordRef splice(Page page, std::size_t slot, std::size_t at, std::size_t removed, ByteView added,
                   std::uint8_t flags, const ChangeLink& link);
  RecordRef write(Page page, std::size_t at, ByteView bytes, const ChangeLink& link);

  // A page outside the pool, in which to prepare the source of a replace.
  Page draft() { return Page(draft_.data()); }

 private:
  RecordRef apply(Page page, RecordType type, const ChangeLink& link);

  BufferPool& pool_;
  RecoveryIndex& index_;
  LogBuffer& log_;
  Bytes redo_;
  Bytes draft_ = Bytes(kPageBytes, '\0');
};

}  // namespace regrow::node
