#pragma once

#include <span>

#include "common/base/bytes.hpp"
#include "common/base/ids.hpp"

namespace regrow::archiver {

// The pages that a run has records for. It holds a key for each page and one for each group of adjacent
// pages, so that a range costs one probe for each of its groups, and a single page is still told apart from
// its neighbours. Immutable.
class BloomFilter {
 public:
  static constexpr std::uint32_t kGroupPages = 32;

  BloomFilter() = default;
  // `pages` is sorted and has no repeats.
  explicit BloomFilter(std::span<const PageId> pages);
  static BloomFilter from_bits(ByteView bits);

  // False only if it has none of the pages.
  bool may_contain(PageRange pages) const;
  ByteView bits() const { return bits_; }

 private:
  void add(std::uint64_t key);
  bool has(std::uint64_t key) const;

  Bytes bits_;
};

}  // namespace regrow::archiver
