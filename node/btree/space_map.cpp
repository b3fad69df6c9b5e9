#include "node/btree/space_map.hpp"

namespace regrow::node {

std::optional<PageId> SpaceMap::try_find_free(PageId from) {
  const bool is_lowest = from == search_from_;
  while (map_of(from).value < index_.page_count()) {
    const Page map = loader_.try_fetch(map_of(from));
    if (!map) return std::nullopt;
    const PageId end = map_of(from) + kPagesPerMap;
    while (from < end && is_used(map, from)) {
      from = map.data()[byte_of(from)] == '\xff' ? PageId{from.value / 8 * 8 + 8} : from + 1;
    }
    if (is_lowest) search_from_ = from;
    if (from < end) return from;
  }
  return from == map_of(from) ? from + 1 : from;
}

bool SpaceMap::try_prepare(std::size_t pages) {
  PageId from = search_from_;
  for (std::size_t i = 0; i < pages; ++i) {
    const std::optional<PageId> found = try_find_free(from);
    if (!found) return false;
    from = *found + 1;
  }
  return loader_.try_reserve_frames(pages + 1);
}

Page SpaceMap::allocate() {
  const std::optional<PageId> page = try_find_free(search_from_);
  REGROW_ASSERT(page && map_of(*page) < map_of(PageId::max()));
  if (const PageId map = map_of(*page); map.value >= index_.page_count()) {
    Bytes empty(kPageBytes, '\0');
    Page(empty.data()).set_kind(PageKind::space_map);
    empty[byte_of(map)] = bit_of(map);
    editor_.replace(loader_.create(map), Page(empty.data()), kInGroup);
  }
  set_bit(*page, true);
  search_from_ = *page + 1;
  return loader_.create(*page);
}

void SpaceMap::free(PageId page) {
  set_bit(page, false);
  search_from_ = std::min(search_from_, page);
}

void SpaceMap::set_bit(PageId page, bool used) {
  const Page map = loader_.try_fetch(map_of(page));
  REGROW_ASSERT(map && is_used(map, page) != used);
  const char byte = static_cast<char>(map.data()[byte_of(page)] ^ bit_of(page));
  editor_.write(map, byte_of(page), {&byte, 1}, kInGroup);
}

}  // namespace regrow::node
