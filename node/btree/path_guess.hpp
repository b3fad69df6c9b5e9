#pragma once

#include <array>

#include "common/format/tree_page.hpp"

namespace regrow::node {

// Where a key probably lies: a slot for each level of its tree, from the root down. BTree::try_seek checks
// each slot against the page, so a guess that is stale or unfinished only costs time.
struct PathGuess {
  static constexpr std::size_t kLevels = 6;

  PageId root;
  SearchKey key;
  std::uint32_t value_offset = 0;  // Where in the value the bytes are that will be used.
  // The guess was not searched for, and should copy the slots of the guess before it.
  bool follows_previous = false;
  std::array<std::uint16_t, kLevels> slots{};
};

inline constexpr std::size_t kMostPathGuesses = 24;

}  // namespace regrow::node
