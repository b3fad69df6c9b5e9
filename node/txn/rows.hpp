#pragma once

// A table is two trees. Its rows are cells of the first. A value too large for a cell lies in the second, the
// overflow tree, in chunks of 2,688 bytes, keyed by a big-endian u64 number and u16 index. Its row then has
// the flag 1, and holds the u64 number and the u32 size. Chunks are logged and undone like rows, under the
// row's lock, so rollback never needs a page that was freed.

#include "node/txn/transactions.hpp"

namespace regrow::node {

struct Table {
  PageId rows;  // Names the table in locks and in the log.
  PageId overflow;
};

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
  Bytes chunk_key(std::size_t index) const;
};

inline std::size_t value_size(const Cell& row) {
  const std::optional<LargeValue> large = LargeValue::of(row);
  return large ? large->size : row.value.size();
}

// Reads and changes rows that the transaction has locked. Arguments outlive the tasks.
class Rows {
 public:
  Rows(Storage& storage, Transactions& transactions) : storage_(storage), transactions_(transactions) {}

  // `at` is the key's position, just found. None of the calls leaves it valid.
  Task put(Transaction& transaction, Table table, ByteView key, ByteView value, Position& at);
  Task erase(Transaction& transaction, Table table, ByteView key, Position& at);
  // Within the value's size.
  Task patch(Transaction& transaction, Table table, Position& at, std::size_t offset, ByteView bytes);

  // Leaves the leaf in the tree even if it is now empty, and a large value's chunks too.
  void erase_cell(Transaction& transaction, Table table, PageId tree, TreePage leaf, std::size_t slot);
  Task erase_large(Transaction& transaction, Table table, LargeValue large);
  Task read_large(Table table, LargeValue large, std::size_t offset, std::size_t length, Bytes& out);

 private:
  bool try_store(Transaction& transaction, Table table, PageId tree, const Cell& cell, Position& at);
  void splice(Transaction& transaction, Table table, PageId tree, const Position& at, std::size_t offset,
              std::size_t removed, ByteView added, std::uint8_t flags);
  Task store_large(Transaction& transaction, Table table, ByteView value, Bytes& reference);
  bool try_seek_chunk(Table table, LargeValue large, std::size_t index, std::size_t last, Position& at);

  Storage& storage_;
  Transactions& transactions_;
  std::uint64_t last_number_ = 0;
};

}  // namespace regrow::node
