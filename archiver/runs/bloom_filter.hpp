#pragma once

#include <span>

#include "common/base/bytes.hpp"
#include "common/base/ids.hpp"

namespace regrow::archiver {

// The pages that one part of a run has records for. The filter has a key for each page, and a key for each
// group of adjacent pages. So a range of pages mostly costs one probe for each group, and a single page is
// still told apart from its neighbours. A RunIndex owns the filter, which is immutable.
class BloomFilter {
 public:
  static constexpr std::uint32_t kGroupPages = 32;

  BloomFilter() = default;
  // `pages` is sorted and has no repeats.
  explicit BloomFilter(std::span<const PageId> pages);
  static BloomFilter from_bits(ByteView bits);

  // Gives false only if the part has none of the pages.
  bool may_contain(PageRange pages) const;
  ByteView bits() const { return bits_; }

 private:
  void add(std::uint64_t key);
  bool has(std::uint64_t key) const;

  Bytes bits_;
};

}  // namespace regrow::archiver
