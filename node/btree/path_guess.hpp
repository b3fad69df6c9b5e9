#pragma once

#include <array>
#include <span>

#include "common/format/tree_page.hpp"

namespace regrow::node {

class BufferPool;
class PageLoader;

// Where a key probably lies: a slot for each level of its tree, from the root down. A search checks each
// against the page, so a guess that is stale or unfinished only costs time.
struct PathGuess {
  static constexpr std::size_t kLevels = 6;

  PageId root;
  SearchKey key;
  std::uint32_t value_offset = 0;  // Of the bytes that are about to be used.
  bool follows_previous = false;   // It has no slots of its own: the key before it shows the way.
  std::array<std::uint16_t, kLevels> slots{};
};

inline constexpr std::size_t kMostPathGuesses = 24;

// Fills in the slots, and brings each path into the processor's cache. One search spends most of its time
// waiting for memory, so these advance in step, and wait together. A page that is not in the pool is asked
// for.
void guess_paths(BufferPool& pool, PageLoader& loader, std::span<PathGuess> guesses);

}  // namespace regrow::node
