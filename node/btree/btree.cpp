#include "node/btree/btree.hpp"

#include <algorithm>

namespace regrow::node {

std::size_t child_slot(TreePage page, ByteView key) {
  const std::size_t slot = page.lower_bound(key, 1);
  return slot < page.count() && page.key(slot) == key ? slot : slot - 1;
}

namespace {

Cell link_cell(ByteView key, const PageId& child) {
  return {key, {reinterpret_cast<const char*>(&child), sizeof child}};
}

// The shortest key above `left` that is not above `right`.
Bytes separator_between(ByteView left, ByteView right) {
  REGROW_ASSERT(left < right);
  const auto differs = std::mismatch(left.begin(), left.end(), right.begin(), right.end()).second;
  return {right.begin(), differs + 1};
}

struct SplitPlan {
  std::size_t first_moved;
  Bytes separator;
};

// A page normally splits in the middle. But keys that arrive in rising order would then leave half-empty
// pages behind them, so such a page splits where the new key goes in.
SplitPlan plan_split(const Position& position, std::size_t step, ByteView key) {
  const TreePage page = position.path[step].page;
  const std::size_t arrives_at = position.path[step].slot + (page.is_leaf() ? 0 : 1);
  const bool is_rising = arrives_at > 0 && arrives_at == page.slot_after_last_insert();
  if (page.is_leaf() && is_rising && !position.found) {
    if (arrives_at == page.count()) return {arrives_at, separator_between(page.key(arrives_at - 1), key)};
    return {arrives_at, separator_between(key, page.key(arrives_at))};
  }

  std::size_t slot = page.count() - 1;
  if (page.is_leaf() || !is_rising || arrives_at < page.count()) {
    std::size_t moved_bytes = TreePage::footprint(page.cell(slot));
    while (slot > 1 && 2 * moved_bytes < kPageBytes - page.free_bytes()) {
      moved_bytes += TreePage::footprint(page.cell(--slot));
    }
  }
  return {slot,
          page.is_leaf() ? separator_between(page.key(slot - 1), page.key(slot)) : Bytes(page.key(slot))};
}

// Whether a search for the key ends at `slot`: in a leaf the first slot that is not below the key, and in an
// inner page the first slot that is above the key.
inline bool is_bound(TreePage page, std::size_t slot, const SearchKey& key) {
  const bool is_inner = !page.is_leaf();
  return slot <= page.count() && (slot == (is_inner ? 1 : 0) || page.is_below(slot - 1, key, is_inner)) &&
         (slot == page.count() || !page.is_below(slot, key, is_inner));
}

bool has_room(const Position& position, ByteView key, std::size_t value_bytes) {
  const std::size_t reused = position.found ? TreePage::footprint(position.cell()) : 0;
  return TreePage::kCellOverhead + key.size() + value_bytes <= position.leaf().free_bytes() + reused;
}

}  // namespace

std::optional<ByteView> Position::lower_fence(std::size_t step) const {
  while (step-- > 0) {
    if (path[step].slot > 0) return path[step].page.key(path[step].slot);
  }
  return std::nullopt;
}

std::optional<ByteView> Position::upper_fence(std::size_t step) const {
  while (step-- > 0) {
    if (path[step].slot + 1 < path[step].page.count()) return path[step].page.key(path[step].slot + 1);
  }
  return std::nullopt;
}

PageId BTree::create(const ChangeLink& link) {
  const Page root = space_.allocate();
  TreePage(editor_.draft()).format(0);
  return editor_.replace(root, editor_.draft(), link).page;
}

template <class Choose>
bool BTree::try_descend(PageId root, Position& position, Choose choose) {
  position.depth = 0;
  for (PageId id = root;;) {
    const TreePage page(loader_.try_fetch(id));
    if (!page) return false;
    if (page.kind() != PageKind::tree || position.depth == Position::kMaxDepth)
      return loader_.refuse(
          fail(Errc::corrupt, "page {} does not belong in its tree; run `regrow check`", id.value));
    const std::size_t slot = choose(page);
    position.path[position.depth++] = {page, slot};
    if (page.is_leaf()) return true;
    id = page.child(slot);
  }
}

bool BTree::try_seek(PageId root, ByteView key, Position& position) {
  if (!try_descend(root, position, [&](TreePage page) {
        return page.is_leaf() ? page.lower_bound(key) : child_slot(page, key);
      })) {
    return false;
  }
  position.found = position.slot() < position.leaf().count() && position.leaf().key(position.slot()) == key;
  return true;
}

bool BTree::try_seek(PathGuess& guess, Position& position) {
  const SearchKey& key = guess.key;
  if (!try_descend(guess.root, position, [&](TreePage page) {
        std::uint16_t& slot = guess.slots[std::min(position.depth, PathGuess::kLevels - 1)];
        if (!page.is_leaf()) {
          if (!is_bound(page, slot + 1, key)) slot = child_slot(page, key.bytes);
        } else if (!is_bound(page, slot, key) && !is_bound(page, ++slot, key)) {
          slot = page.lower_bound(key.bytes);
        }
        return slot;
      })) {
    return false;
  }
  position.found =
      position.slot() < position.leaf().count() && position.leaf().is_below(position.slot(), key, true);
  return true;
}

bool BTree::try_seek_below(PageId root, std::optional<ByteView> key, Position& position) {
  position.found = false;
  return try_descend(root, position, [&](TreePage page) {
    const std::size_t first = page.is_leaf() ? 0 : 1;
    return (key ? page.lower_bound(*key, first) : page.count()) - first;
  });
}

void BTree::prefetch(PageId root, ByteView key) {
  TreePage page(loader_.prefetch(root));
  for (std::size_t depth = 0; page && !page.is_leaf() && depth < Position::kMaxDepth; ++depth) {
    page = TreePage(loader_.prefetch(page.child(child_slot(page, key))));
  }
}

void BTree::prefetch_neighbours(const Position& position, bool backwards, std::size_t count) {
  if (position.depth < 2) return;
  const Position::Step& parent = position.path[position.depth - 2];
  count = std::min(count, backwards ? parent.slot : parent.page.count() - 1 - parent.slot);
  for (std::size_t i = 1; i <= count; ++i) {
    loader_.prefetch(parent.page.child(backwards ? parent.slot - i : parent.slot + i));
  }
}

bool BTree::try_make_room(PageId root, ByteView key, std::size_t value_bytes, Position& position) {
  // No split makes room for a larger cell.
  REGROW_ASSERT(key.size() + value_bytes <= TreePage::kMaxCellPayload);
  while (!has_room(position, key, value_bytes)) {
    if (!try_split(position, key) || !try_seek(root, key, position)) return false;
  }
  return true;
}

// Splits the leaf, or else the lowest page above it whose parent has room for the separator.
bool BTree::try_split(const Position& position, ByteView key) {
  if (!space_.try_prepare(1)) return false;
  for (std::size_t step = position.depth - 1; step > 0; --step) {
    const SplitPlan plan = plan_split(position, step, key);
    const Position::Step& parent = position.path[step - 1];
    if (TreePage::kCellOverhead + plan.separator.size() + sizeof(PageId) > parent.page.free_bytes()) continue;

    const TreePage left = position.path[step].page;
    const std::size_t moved = left.count() - plan.first_moved;
    REGROW_ASSERT(plan.first_moved > 0 && plan.first_moved <= left.count() && (moved > 0 || left.is_leaf()));
    REGROW_ASSERT(parent.page.child(parent.slot) == left.id());
    const TreePage draft(editor_.draft());
    draft.format(left.level());
    for (std::size_t i = 0; i < moved; ++i) draft.insert(i, left.cell(plan.first_moved + i));
    // R2: the allocation, both halves and the parent's link are one group, which the parent's record ends.
    const PageId right = editor_.replace(space_.allocate(), draft, kInGroup).page;
    if (moved > 0) editor_.erase(left, plan.first_moved, moved, kInGroup);
    editor_.insert(parent.page, parent.slot + 1, link_cell(plan.separator, right), {});
    return true;
  }
  push_root_down(position.path[0].page);
  return true;
}

// The root never moves. So a tree grows by copying its root into a new page, which becomes the root's only
// child.
void BTree::push_root_down(TreePage root) {
  const PageId child = editor_.replace(space_.allocate(), root, kInGroup).page;
  const TreePage draft(editor_.draft());
  draft.format(root.level() + 1);
  draft.insert(0, link_cell({}, child));
  editor_.replace(root, draft, {});
}

bool BTree::try_merge(PageId root, ByteView key) {
  Position position;
  if (!try_seek(root, key, position)) return false;
  if (position.leaf().count() == 0 && !try_unlink_leaf(position)) return false;
  return try_shrink_root(root);
}

bool BTree::try_dismantle(PageId root, bool& done) {
  Position position;
  if (!try_shrink_root(root) || !try_seek(root, {}, position)) return false;
  prefetch_neighbours(position, false, 32);
  done = position.depth == 1;
  return try_unlink_leaf(position);
}

// Frees the leaf, with those of its ancestors that have no other child. A tree's only leaf stays.
bool BTree::try_unlink_leaf(const Position& position) {
  std::size_t first_freed = position.depth - 1;
  while (first_freed > 0 && position.path[first_freed - 1].page.count() == 1) --first_freed;
  if (first_freed == 0) return true;
  for (std::size_t step = first_freed; step < position.depth; ++step) {
    if (!space_.try_prepare_free(position.path[step].page.id())) return false;
  }
  for (std::size_t step = first_freed; step < position.depth; ++step)
    space_.free(position.path[step].page.id());
  const Position::Step& parent = position.path[first_freed - 1];
  REGROW_ASSERT(parent.page.count() > 1);
  editor_.erase(parent.page, parent.slot, 1, {});
  return true;
}

// While the root has only one child, that child's contents move up into the root.
bool BTree::try_shrink_root(PageId root) {
  for (;;) {
    const TreePage page(loader_.try_fetch(root));
    if (!page) return false;
    if (page.is_leaf() || page.count() > 1) return true;
    const Page child = loader_.try_fetch(page.child(0));
    if (!child || !space_.try_prepare_free(child.id())) return false;
    space_.free(child.id());
    editor_.replace(page, child, {});
  }
}

}  // namespace regrow::node
