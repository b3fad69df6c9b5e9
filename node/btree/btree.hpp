#pragma once

#include <array>

#include "node/btree/path_guess.hpp"
#include "node/btree/space_map.hpp"

namespace regrow::node {

// A place in a tree, with the path to it. It lasts until the tree changes or the fiber waits.
struct Position {
  static constexpr std::size_t kMaxDepth = 20;

  struct Step {
    TreePage page;
    std::size_t slot;
  };

  std::array<Step, kMaxDepth> path;  // The root first.
  std::size_t depth = 0;
  bool found = false;

  TreePage leaf() const { return path[depth - 1].page; }
  std::size_t slot() const { return path[depth - 1].slot; }
  Cell cell() const { return leaf().cell(slot()); }

  // The bounds of the keys that belong under path[step]. None at the tree's edge.
  std::optional<ByteView> lower_fence(std::size_t step) const;
  std::optional<ByteView> upper_fence(std::size_t step) const;
  std::optional<ByteView> lower_fence() const { return lower_fence(depth - 1); }
  std::optional<ByteView> upper_fence() const { return upper_fence(depth - 1); }
};

// The slot of an inner page under which the key belongs.
std::size_t child_slot(TreePage page, ByteView key);

// The shape of the B+-trees. A tree is named by its root page, which never moves. Leaves do not point to each
// other: a scan finds the next from the root, by its fence. Each split or merge is one atomic group that
// leaves a valid tree, and belongs to no transaction.
class BTree {
 public:
  BTree(PageLoader& loader, PageEditor& editor, SpaceMap& space)
      : loader_(loader), editor_(editor), space_(space) {}

  // After SpaceMap::try_prepare. The group goes on.
  PageId create();

  // The key's slot, or the slot where it would go.
  bool try_seek(PageId root, ByteView key, Position& position);
  // The same, and corrects the guess.
  bool try_seek(PathGuess& guess, Position& position);
  // The leaf for the keys just below `key`, or for the last keys. The slot is that of the first key not
  // below.
  bool try_seek_below(PageId root, std::optional<ByteView> key, Position& position);

  // Asks for the key's path without waiting.
  void prefetch(PageId root, ByteView key);
  // Asks for up to `count` of the leaves beside this one.
  void prefetch_neighbours(const Position& position, bool backwards, std::size_t count);

  // Splits until the key at `position` can have a value of this size, and keeps `position` at the key.
  bool try_make_room(PageId root, ByteView key, std::size_t value_bytes, Position& position);
  // If the key's leaf is empty, takes it out of the tree.
  bool try_merge(PageId root, ByteView key);
  // Frees the tree's first leaf, whatever it holds. Sets `done` instead if only the root is left.
  bool try_dismantle(PageId root, bool& done);

 private:
  template <class Choose>
  bool try_descend(PageId root, Position& position, Choose choose);
  bool try_split(const Position& position, ByteView key);
  void push_root_down(TreePage root);
  bool try_unlink_leaf(const Position& position);
  bool try_shrink_root(PageId root);

  PageLoader& loader_;
  PageEditor& editor_;
  SpaceMap& space_;
};

}  // namespace regrow::node
