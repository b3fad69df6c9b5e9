#pragma once

// A table is two trees. Its rows are the cells of the row tree. A value that is too large for a cell lies in
// the overflow tree, in chunks of 2,688 bytes. A chunk's key is the value's u64 number and the chunk's u16
// index, both big-endian. The row's own cell then has the flag 1, and holds the value's u64 number and u32
// size.
//
// The catalog is the tree at page 1. Each row's value is a table's two root pages, as u32s. Its key is:
//
//   'n' and the table's name, or
//   'd' and a unique number, for a table without a name, whose pages are to be freed

#include <optional>

#include "common/format/tree_page.hpp"

namespace regrow {

inline constexpr PageId kCatalogRoot{1};

// The root pages of a table's two trees.
struct Table {
  PageId rows;  // Names the table in locks and in the log.
  PageId overflow;
};

// A row's reference to its value in the overflow tree.
struct LargeValue {
  static constexpr std::uint8_t kFlag = 1;
  static constexpr std::size_t kCellBytes = 12;
  static constexpr std::size_t kChunkBytes = 2688;

  std::uint64_t number = 0;
  std::uint32_t size = 0;

  static std::optional<LargeValue> of(const Cell& row) {
    if ((row.flags & kFlag) == 0) return std::nullopt;
    return LargeValue{load<std::uint64_t>(row.value.data()), load<std::uint32_t>(row.value.data() + 8)};
  }
  std::size_t chunk_count() const { return (size + kChunkBytes - 1) / kChunkBytes; }

  Bytes chunk_key(std::size_t index) const {
    Bytes key;
    append_ordered(key, number);
    append_ordered(key, static_cast<std::uint16_t>(index));
    return key;
  }
};

}  // namespace regrow
