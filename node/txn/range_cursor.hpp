#pragma once

#include "node/txn/rows.hpp"

namespace regrow::node {

// Walks a key range a leaf at a time, for one operation. The cursor locks exactly the keys that it passes, in
// the same step in which it finds their rows. Between steps it holds only keys and no page, so the tree may
// change meanwhile.
class RangeCursor {
 public:
  // With `brief`, the caller releases each step's read lock. With `skip`, a step write-locks and gives only
  // the next row that nobody else has locked, and passes the other rows without locking them.
  enum class Locking : std::uint8_t { read, write, brief, skip };

  // Adjacent rows of one leaf. Only the last row in the cursor's direction can have a large value.
  struct RowSpan {
    TreePage leaf;
    std::size_t first = 0;
    std::size_t count = 0;
  };

  // What the caller still has room for. A step takes at least one row.
  struct Room {
    std::size_t rows = SIZE_MAX;
    std::size_t bytes = SIZE_MAX;
    std::size_t most_value_bytes = SIZE_MAX;  // No more of a row's value counts against `bytes`.
    bool is_used_up() const { return rows == 0 || bytes == 0; }
  };

  RangeCursor(BTree& tree, LockTable& locks, Transaction& transaction, PageId root, KeyRange range,
              bool reverse, Locking locking);

  bool is_done() const { return done_; }
  // The span may be empty. It is valid until the tree changes or the fiber waits.
  bool try_step(Room& room, RowSpan& span);

 private:
  bool try_lock(KeyRange range);

  BTree& tree_;
  LockTable& locks_;
  Transaction& transaction_;
  PageId root_;
  Bytes low_;
  std::optional<Bytes> high_;
  bool reverse_;
  Locking locking_;
  bool done_;
  std::size_t steps_ = 0;
};

}  // namespace regrow::node
