#pragma once

#include <optional>

#include "common/format/tree_page.hpp"

// The checks of one tree page, for `regrow check` and for `regrow backup verify --deep`. Each gives the
// words that complete "page N ...", or null if the page passes.
namespace regrow {

inline constexpr std::size_t kMaxTreeDepth = 20;

// The slot of a page's lowest key. An inner page's first key means nothing.
inline std::size_t first_keyed_slot(TreePage page) { return page.is_leaf() ? 0 : 1; }

// The faults that can be seen in the page alone.
inline const char* tree_page_fault(TreePage page) {
  if (page.kind() != PageKind::tree || !page.is_well_formed() || page.level() >= kMaxTreeDepth ||
      (!page.is_leaf() && page.count() == 0)) {
    return "is malformed";
  }
  for (std::size_t slot = first_keyed_slot(page) + 1; slot < page.count(); ++slot) {
    if (page.key(slot - 1) >= page.key(slot)) return "has keys out of order";
  }
  return nullptr;
}

// Compares a page's lowest and highest key with the bounds that its ancestors give.
inline const char* fence_fault(ByteView lowest, ByteView highest, std::optional<ByteView> low,
                               std::optional<ByteView> high) {
  return (low && lowest < *low) || (high && highest >= *high) ? "has keys that belong in another" : nullptr;
}

}  // namespace regrow
