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

// The only way to change a page in the pool. Each call logs a record and then applies the record as recovery
// would, so there is no change without its record. Each call gives the record's place in the log. The Engine
// owns the editor.
class PageEditor {
 public:
  PageEditor(BufferPool& pool, RecoveryIndex& index, LogBuffer& log)
      : pool_(pool), index_(index), log_(log) {}

  // Gives `page` the contents of `source`, which may be the same page.
  RecordRef replace(Page page, Page source, const ChangeLink& link) {
    encode_image(redo_, source);
    return apply(page, RecordType::page_image, link);
  }
  RecordRef insert(Page page, std::size_t slot, const Cell& cell, const ChangeLink& link) {
    encode_insert(redo_, slot, cell);
    return apply(page, RecordType::page_change, link);
  }
  RecordRef erase(Page page, std::size_t slot, std::size_t cells, const ChangeLink& link) {
    encode_erase(redo_, slot, cells);
    return apply(page, RecordType::page_change, link);
  }
  RecordRef splice(Page page, std::size_t slot, std::size_t at, std::size_t removed, ByteView added,
                   std::uint8_t flags, const ChangeLink& link) {
    encode_splice(redo_, slot, at, removed, added, flags);
    return apply(page, RecordType::page_change, link);
  }
  RecordRef write(Page page, std::size_t at, ByteView bytes, const ChangeLink& link) {
    encode_write(redo_, at, bytes);
    return apply(page, RecordType::page_change, link);
  }

  // A page outside the pool, in which to prepare the source of a replace.
  Page draft() { return Page(draft_.data()); }

 private:
  // Logs and applies the redo that has just been encoded into `redo_`.
  RecordRef apply(Page page, RecordType type, const ChangeLink& link);

  BufferPool& pool_;
  RecoveryIndex& index_;
  LogBuffer& log_;
  Bytes redo_;
  Bytes draft_ = Bytes(kPageBytes, '\0');
};

}  // namespace regrow::node
