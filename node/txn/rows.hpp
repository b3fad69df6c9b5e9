#pragma once

#include "common/format/table.hpp"
#include "node/txn/transactions.hpp"

namespace regrow::node {

inline std::size_t value_size(const Cell& row) {
  const std::optional<LargeValue> large = LargeValue::of(row);
  return large ? large->size : row.value.size();
}

// Reads and changes rows that the transaction has locked. A large value lies in chunks in the table's
// overflow tree. Chunks are logged and undone like rows, under the row's lock, so rollback never needs a page
// that was freed (R2). The Engine owns this class. Arguments must outlive the tasks.
class Rows {
 public:
  Rows(Fibers& fibers, const LogBuffer& log, PageEditor& editor, BTree& tree, Transactions& transactions)
      : fibers_(fibers), log_(log), editor_(editor), tree_(tree), transactions_(transactions) {}

  // `at` is the key's position, which the caller has just found. It is not valid after any of these calls.
  Task put(Transaction& transaction, Table table, ByteView key, ByteView value, Position& at);
  Task erase(Transaction& transaction, Table table, ByteView key, Position& at);
  // The patched bytes must lie within the value.
  Task patch(Transaction& transaction, Table table, Position& at, std::size_t offset, ByteView bytes);

  // Erases only the cell. The caller must merge a leaf that is now empty, and erase a large value's chunks.
  void erase_cell(Transaction& transaction, Table table, PageId tree, TreePage leaf, std::size_t slot);
  Task erase_large(Transaction& transaction, Table table, LargeValue large);
  Task read_large(Table table, LargeValue large, std::size_t offset, std::size_t length, Bytes& out);

 private:
  bool try_store(Transaction& transaction, Table table, PageId tree, const Cell& cell, Position& at);
  void splice(Transaction& transaction, Table table, PageId tree, const Position& at, std::size_t offset,
              std::size_t removed, ByteView added, std::uint8_t flags);
  Task store_large(Transaction& transaction, Table table, ByteView value, Bytes& reference);
  bool try_seek_chunk(Table table, LargeValue large, std::size_t index, std::size_t last, Position& at);

  Fibers& fibers_;
  const LogBuffer& log_;
  PageEditor& editor_;
  BTree& tree_;
  Transactions& transactions_;
  std::uint64_t last_number_ = 0;
};

}  // namespace regrow::node
