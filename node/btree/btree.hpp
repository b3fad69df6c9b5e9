#pragma once

#include <array>
#include <span>

#include "node/btree/path_guess.hpp"
#include "node/btree/space_map.hpp"

namespace regrow::node {

// A place in a tree, with the path to it. It points into the pool, and is valid until the tree changes or the
// fiber waits.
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

// Searches, splits and merges the B+-trees. Rows are changed by the caller, through the PageEditor. The
// Engine owns the one instance, which serves all trees.
//
// A tree is named by its root page, which never moves. An inner page has at least one child, and the key of
// its first slot counts as below every key. Leaves do not point to each other: a scan finds the next leaf
// from the root, by its fence. Each split or merge is one atomic group that leaves a valid tree, and belongs
// to no transaction (R2).
class BTree {
 public:
  BTree(BufferPool& pool, PageLoader& loader, PageEditor& editor, SpaceMap& space)
      : pool_(pool), loader_(loader), editor_(editor), space_(space) {}

  // Makes an empty tree, after SpaceMap::try_prepare.
  PageId create(const ChangeLink& link);

  // Finds the key's slot, or the slot where the key would go.
  bool try_seek(PageId root, ByteView key, Position& position);
  // Does the same for the guess's key, and corrects the guess.
  bool try_seek(PathGuess& guess, Position& position);
  // Finds the leaf for the keys just below `key`, or without a key the last leaf. The slot is that of the
  // first key that is not below `key`.
  bool try_seek_below(PageId root, std::optional<ByteView> key, Position& position);

  // Fills in the guesses' slots, and brings each path into the processor's cache. A search spends most of its
  // time waiting for memory, so these searches advance in step, and wait together. A page that is not in the
  // pool is asked for. Defined in path_guess.cpp.
  void guess_paths(std::span<PathGuess> guesses);
  // Asks for the key's path without waiting.
  void prefetch(PageId root, ByteView key);
  // Asks for up to `count` of the leaves beside the position's leaf, without waiting.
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

  BufferPool& pool_;
  PageLoader& loader_;
  PageEditor& editor_;
  SpaceMap& space_;
};

}  // namespace regrow::node
