#pragma once

// The body of a transaction's page record says how to undo the change. Undo goes by key, since a split may
// have moved the row to another page by then:
//
//   u8      action
//   varint  the table's root page
//   varint  the tree's root page, or 0 if it is the table's
//   sized   key
//   reinsert:  flags byte, value
//   splice:    flags byte, varint offset, varint bytes to remove, the bytes to put there

#include <optional>

#include "common/base/bytes.hpp"
#include "common/base/ids.hpp"

namespace regrow {

struct Undo {
  enum class Action : std::uint8_t { erase = 1, reinsert, splice };

  Action action = Action::erase;
  PageId table;
  PageId tree;
  ByteView key;
  std::uint8_t flags = 0;
  std::size_t at = 0;
  std::size_t removed = 0;
  ByteView bytes;
};

// Replaces the contents of `out`.
void encode_undo(Bytes& out, const Undo& undo);
// Its views point into `body`.
std::optional<Undo> decode_undo(ByteView body);

}  // namespace regrow
