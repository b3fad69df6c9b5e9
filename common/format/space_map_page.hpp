#pragma once

// Page 0, and every 65,280th page after it, is a space map. From byte 32 on, a map has one bit for each page
// from itself up to the next map, low bit first. A bit is set while its page is in use.

#include "common/format/page.hpp"

namespace regrow {

struct SpaceMapPage {
  static constexpr std::size_t kBitsAt = 32;
  static constexpr std::uint32_t kPagesPerMap = (kPageBytes - kBitsAt) * 8;

  static PageId map_of(PageId page) { return PageId{page.value / kPagesPerMap * kPagesPerMap}; }
  static std::size_t byte_of(PageId page) { return kBitsAt + page.value % kPagesPerMap / 8; }
  static char bit_of(PageId page) { return static_cast<char>(1U << (page.value % 8)); }
  static bool is_used(Page map, PageId page) { return (map.data()[byte_of(page)] & bit_of(page)) != 0; }
};

}  // namespace regrow
