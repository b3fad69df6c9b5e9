#include "node/txn/range_cursor.hpp"

#include <algorithm>

namespace regrow::node {
namespace {

constexpr std::size_t kRowOverheadBytes = 32;
constexpr std::size_t kMostLeavesAhead = 32;

}  // namespace

RangeCursor::RangeCursor(BTree& tree, LockTable& locks, Transaction& transaction, PageId root, KeyRange range,
                         bool reverse, Locking locking)
    : tree_(tree),
      locks_(locks),
      transaction_(transaction),
      root_(root),
      low_(range.low),
      high_(range.high),
      reverse_(reverse),
      locking_(locking),
      done_(range.high && *range.high <= range.low) {}

bool RangeCursor::try_lock(KeyRange range) {
  if (locking_ == Locking::brief) return locks_.try_lock_briefly(transaction_.locks, root_, range);
  return locks_.try_lock_range(transaction_.locks, root_, range,
                               locking_ == Locking::write ? Access::write : Access::read);
}

bool RangeCursor::try_step(Room& room, RowSpan& span) {
  REGROW_ASSERT(!done_ && !room.is_used_up());
  const bool skips = locking_ == Locking::skip;
  if (skips && !locks_.try_lock_intent(transaction_.locks, root_, Access::write)) return false;
  Position at;
  if (!(reverse_ ? tree_.try_seek_below(root_, high_, at) : tree_.try_seek(root_, low_, at))) return false;
  const TreePage leaf = at.leaf();
  std::size_t first = reverse_ ? leaf.lower_bound(low_) : at.slot();
  std::size_t end = reverse_ ? at.slot() : high_ ? leaf.lower_bound(*high_, first) : leaf.count();
  const auto next_key = [&] { return leaf.key(reverse_ ? end - 1 : first); };
  while (skips && first < end && !locks_.is_free(transaction_.locks, root_, next_key()))
    reverse_ ? --end : ++first;

  Room left = room;
  std::size_t count = 0;
  std::optional<Bytes> edge;  // Where the step ends, unless that is the range's own end.
  while (count < end - first && !edge) {
    const Cell row = leaf.cell(reverse_ ? end - 1 - count : first + count);
    ++count;
    --left.rows;
    left.bytes -= std::min(
        left.bytes, kRowOverheadBytes + row.key.size() + std::min(value_size(row), left.most_value_bytes));
    if (skips || left.is_used_up() || LargeValue::of(row))
      edge = reverse_ ? Bytes(row.key) : Bytes(row.key) + '\0';
  }
  if (!edge) edge = reverse_ ? at.lower_fence() : at.upper_fence();
  if (edge && (reverse_ ? *edge <= low_ : high_ && *edge >= *high_)) edge.reset();

  KeyRange passed{low_, high_};
  if (edge && reverse_) passed.low = *edge;
  if (edge && !reverse_) passed.high = *edge;
  const bool has_free_row = skips && count > 0;
  if (has_free_row && !locks_.try_lock_key(transaction_.locks, root_, next_key(), Access::write))
    return false;
  if (!skips && !try_lock(passed)) return false;

  // A scan that has come far is likely to go on.
  if (edge && !left.is_used_up() && !has_free_row)
    tree_.prefetch_neighbours(at, reverse_, std::min(steps_++, kMostLeavesAhead));
  room = left;
  span = {leaf, reverse_ ? end - count : first, count};
  done_ = !edge;
  if (edge) (reverse_ ? high_.emplace() : low_) = std::move(*edge);
  return true;
}

}  // namespace regrow::node
