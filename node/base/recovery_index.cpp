#include "node/base/recovery_index.hpp"

#include <algorithm>

namespace regrow::node {

RecoveryIndex::RecoveryIndex(const Chunks& saved, std::uint32_t page_count) : lsns_(page_count, kUnknown) {
  grow(page_count);
  for (const auto& [number, lsns] : saved) {
    const std::size_t first = std::size_t{number} * kChunkPages;
    grow(first + lsns.size());
    std::copy(lsns.begin(), lsns.end(), lsns_.data() + first);
  }
}

void RecoveryIndex::grow(std::size_t pages) {
  lsns_.resize(std::max(pages, lsns_.size()));
  changed_.resize((lsns_.size() + kChunkPages - 1) / kChunkPages);
}

RecoveryIndex::Chunks RecoveryIndex::take_changes() {
  Chunks chunks;
  for (std::uint32_t number = 0; number < changed_.size(); ++number) {
    if (!changed_[number]) continue;
    changed_[number] = false;
    const std::size_t first = std::size_t{number} * kChunkPages;
    chunks[number].assign(lsns_.data() + first, lsns_.data() + std::min(first + kChunkPages, lsns_.size()));
  }
  return chunks;
}

}  // namespace regrow::node
