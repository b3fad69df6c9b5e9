#include "common/format/tree_page.hpp"

#include <algorithm>
#include <array>

namespace regrow {

std::size_t TreePage::lower_bound(ByteView key, std::size_t first) const {
  const SearchKey wanted(key);
  std::size_t end = count();
  for (int step = 0; first < end; ++step) {
    // Each cell is likely a cache miss, so the seven cells that the next three steps may need are fetched
    // together.
    for (std::size_t eighth = 1; step % 3 == 0 && eighth < 8; ++eighth) {
      prefetch(first + (end - first) * eighth / 8);
    }
    const std::size_t middle = (first + end) / 2;
    if (is_below(middle, wanted)) {
      first = middle + 1;
    } else {
      end = middle;
    }
  }
  return first;
}

bool TreePage::is_well_formed() const {
  if (kind() != PageKind::tree || slots_end() > heap_start() || heap_start() > kPageBytes) return false;
  std::array<std::uint64_t, kPageBytes / 64> starts{};
  for (std::size_t slot = 0; slot < count(); ++slot) {
    const std::size_t at = offset(slot);
    const std::uint64_t bit = std::uint64_t{1} << (at % 64);
    if (at + kCellHeaderBytes > kPageBytes || (starts[at / 64] & bit) != 0) return false;
    starts[at / 64] |= bit;
  }
  std::size_t used = field(kGarbageAt);
  std::size_t end = heap_start();
  for (std::size_t word = 0; word < starts.size(); ++word) {
    for (std::uint64_t bits = starts[word]; bits != 0; bits &= bits - 1) {
      const std::size_t at = 64 * word + static_cast<std::size_t>(std::countr_zero(bits));
      const std::size_t payload = field(at) + field(at + 2);
      if (at < end || payload > kMaxCellPayload || (!is_leaf() && field(at + 2) != sizeof(PageId)))
        return false;
      end = at + kCellHeaderBytes + payload;
      used += kCellHeaderBytes + payload;
    }
  }
  return end <= kPageBytes && used == kPageBytes - heap_start();
}

void TreePage::format(std::uint8_t level) const {
  std::memset(data() + kPageBodyAt, 0, kSlotsAt - kPageBodyAt);
  set_kind(PageKind::tree);
  store(data() + 21, level);
  set_field(kHeapAt, kPageBytes);
}

void TreePage::insert(std::size_t slot, const Cell& cell) const {
  REGROW_ASSERT(slot <= count() && footprint(cell) <= free_bytes());
  if (heap_start() - slots_end() < footprint(cell)) compact();
  const std::size_t at = heap_start() - (footprint(cell) - 2);
  set_field(at, cell.key.size());
  set_field(at + 2, cell.value.size());
  store(data() + at + 4, cell.flags);
  cell.key.copy(data() + at + kCellHeaderBytes, cell.key.size());
  cell.value.copy(data() + at + kCellHeaderBytes + cell.key.size(), cell.value.size());

  char* const place = data() + kSlotsAt + 2 * slot;
  std::memmove(place + 2, place, 2 * (count() - slot));
  store(place, static_cast<std::uint16_t>(at));
  set_field(kHeapAt, at);
  set_field(kCountAt, count() + 1);
  set_field(kLastInsertAt, slot + 1);
}

void TreePage::erase(std::size_t slot, std::size_t cells) const {
  REGROW_ASSERT(slot + cells <= count());
  std::size_t garbage = field(kGarbageAt);
  for (std::size_t i = slot; i < slot + cells; ++i) garbage += footprint(cell(i)) - 2;
  set_field(kGarbageAt, garbage);
  char* const place = data() + kSlotsAt + 2 * slot;
  std::memmove(place, place + 2 * cells, 2 * (count() - slot - cells));
  set_field(kCountAt, count() - cells);
  if (slot_after_last_insert() > slot) {
    set_field(kLastInsertAt, slot_after_last_insert() > slot + cells ? slot_after_last_insert() - cells : 0);
  }
}

void TreePage::splice(std::size_t slot, std::size_t at, std::size_t removed, ByteView added,
                      std::uint8_t flags) const {
  const Cell old = cell(slot);
  REGROW_ASSERT(at + removed <= old.value.size());
  if (added.size() == removed) {
    store(data() + offset(slot) + 4, flags);
    added.copy(data() + offset(slot) + kCellHeaderBytes + old.key.size() + at, added.size());
    return;
  }
  std::array<char, kMaxCellPayload> copy;
  char* end = copy.data();
  for (const ByteView part : {old.key, old.value.substr(0, at), added, old.value.substr(at + removed)}) {
    end += part.copy(end, part.size());
  }
  const ByteView both(copy.data(), static_cast<std::size_t>(end - copy.data()));
  const std::size_t last_insert = slot_after_last_insert();
  erase(slot, 1);
  insert(slot, {both.substr(0, old.key.size()), both.substr(old.key.size()), flags});
  set_field(kLastInsertAt, last_insert);
}

void TreePage::compact() const {
  std::array<char, kPageBytes> heap;
  std::size_t start = kPageBytes;
  for (std::size_t slot = 0; slot < count(); ++slot) {
    const std::size_t size = footprint(cell(slot)) - 2;
    start -= size;
    std::memcpy(heap.data() + start, data() + offset(slot), size);
    set_field(kSlotsAt + 2 * slot, start);
  }
  std::memset(data() + slots_end(), 0, start - slots_end());
  std::memcpy(data() + start, heap.data() + start, kPageBytes - start);
  set_field(kHeapAt, start);
  set_field(kGarbageAt, 0);
}

}  // namespace regrow
