#pragma once

// Redo changes one page and needs nothing else (R2). Numbers are varints, and the last field takes the rest.
//
//   in a page_image record:   sized head, tail. The page's body is the head, zeroes, and the tail.
//   in a page_change record:  1, slot, flags byte, sized key, value                 insert a cell
//                             2, slot, count                                        erase cells
//                             3, slot, flags byte, offset, bytes removed, added     splice a cell's value
//                             4, offset, bytes                                      write into a space map

#include "common/format/log_record.hpp"
#include "common/format/tree_page.hpp"

namespace regrow {

// Each encoder replaces the contents of `out`.
void encode_image(Bytes& out, Page page);
void encode_insert(Bytes& out, std::size_t slot, const Cell& cell);
void encode_erase(Bytes& out, std::size_t slot, std::size_t cells);
void encode_splice(Bytes& out, std::size_t slot, std::size_t at, std::size_t removed, ByteView added,
                   std::uint8_t flags);
void encode_write(Bytes& out, std::size_t at, ByteView bytes);

enum class RedoOutcome {
  applied,
  present,  // The page already has this record.
  gap,      // The page lacks an earlier record, and is unchanged.
  invalid,  // The record does not fit the page, which must not be used any more.
};

// The only way in which a page changes, in normal work and in every kind of recovery.
RedoOutcome apply_redo(Page page, const LogRecord& record);

}  // namespace regrow
