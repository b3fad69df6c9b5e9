#pragma once

// A B+-tree page, after the common header (common/format/page.hpp):
//
//   21  u8  level: 0 for a leaf
//   22  u16 number of cells
//   24  u16 where the heap of cells starts; it grows down from the page's end
//   26  u16 bytes in the heap that no cell uses
//   28  u16 the slot after the last insert, by which a split recognises a rising run of keys
//   30  u16 slots: each cell's offset, in key order
//
// A cell is a u16 key size, a u16 value size, a flags byte, the key and the value. In an inner page the value
// is a child's page id and the key is the child's lower bound, except in slot 0, whose key means nothing.

#include "common/format/page.hpp"
#include "common/format/search_key.hpp"

namespace regrow {

// A key and its value. A cell that was read from a page points into the page, and is valid until the page
// changes.
struct Cell {
  ByteView key;
  ByteView value;
  std::uint8_t flags = 0;
};

// A view of a B+-tree page. The calls that read are safe only on a page that is well formed. The calls that
// write are for redo, and for building a page's image, since a page in use changes only by a log record (R2).
class TreePage : public Page {
 public:
  static constexpr std::size_t kSlotsAt = 30;
  static constexpr std::size_t kCellHeaderBytes = 5;
  static constexpr std::size_t kCellOverhead = kCellHeaderBytes + 2;
  // The most bytes of key and value in one cell. Any three cells fit in a page.
  static constexpr std::size_t kMaxCellPayload = (kPageBytes - kSlotsAt) / 3 - kCellOverhead;

  TreePage() = default;
  explicit TreePage(Page page) : Page(page) {}

  std::uint8_t level() const { return load<std::uint8_t>(data() + 21); }
  bool is_leaf() const { return level() == 0; }
  std::size_t count() const { return field(kCountAt); }
  std::size_t slot_after_last_insert() const { return field(kLastInsertAt); }
  std::size_t slots_end() const { return kSlotsAt + 2 * count(); }
  std::size_t heap_start() const { return field(kHeapAt); }
  std::size_t free_bytes() const { return heap_start() - slots_end() + field(kGarbageAt); }

  ByteView key(std::size_t slot) const {
    const std::size_t at = offset(slot);
    return {data() + at + kCellHeaderBytes, field(at)};
  }

  Cell cell(std::size_t slot) const {
    const std::size_t at = offset(slot);
    const char* key = data() + at + kCellHeaderBytes;
    return {{key, field(at)}, {key + field(at), field(at + 2)}, load<std::uint8_t>(data() + at + 4)};
  }

  PageId child(std::size_t slot) const { return load<PageId>(cell(slot).value.data()); }
  static std::size_t footprint(const Cell& cell) {
    return kCellOverhead + cell.key.size() + cell.value.size();
  }

  // Whether the slot's key is below `wanted`, or with `or_equal` not above it.
  bool is_below(std::size_t slot, const SearchKey& wanted, bool or_equal = false) const {
    const ByteView own = key(slot);
    // Loads the 8 bytes that end with the head's last byte, and shifts out those before the key. Reading
    // forward from a short key could pass the end of the page.
    const std::size_t size = std::min<std::size_t>(own.size(), 8);
    const std::size_t half_shift = 4 * (8 - size);
    const std::uint64_t head = __builtin_bswap64(load<std::uint64_t>(own.data() + size - 8))
                               << half_shift << half_shift;
    if (head != wanted.head) [[likely]]
      return head < wanted.head;
    if (own.size() <= 8 || wanted.bytes.size() <= 8)
      return own.size() < wanted.bytes.size() + (or_equal ? 1 : 0);
    return own.compare(wanted.bytes) < (or_equal ? 1 : 0);
  }
  // Starts to bring a cell into the processor's cache. The slot may be count().
  void prefetch(std::size_t slot) const { __builtin_prefetch(data() + offset(slot) % kPageBytes); }

  // The first slot from `first` on whose key is not below `key`, or count().
  std::size_t lower_bound(ByteView key, std::size_t first = 0) const;

  // Whether the slots and cells lie within the page, do not overlap, and account for all its bytes. Only then
  // are the other calls safe.
  bool is_well_formed() const;

  // For the calls that write, the caller has checked the slots and the room. No argument may point into this
  // page.
  void format(std::uint8_t level) const;
  void insert(std::size_t slot, const Cell& cell) const;
  void erase(std::size_t slot, std::size_t cells) const;
  // Replaces `removed` bytes of the value, from `at` on, with `added`.
  void splice(std::size_t slot, std::size_t at, std::size_t removed, ByteView added,
              std::uint8_t flags) const;

 private:
  static constexpr std::size_t kCountAt = 22;
  static constexpr std::size_t kHeapAt = 24;
  static constexpr std::size_t kGarbageAt = 26;
  static constexpr std::size_t kLastInsertAt = 28;

  std::size_t field(std::size_t at) const { return load<std::uint16_t>(data() + at); }
  void set_field(std::size_t at, std::size_t value) const {
    store(data() + at, static_cast<std::uint16_t>(value));
  }
  std::size_t offset(std::size_t slot) const { return field(kSlotsAt + 2 * slot); }
  void compact() const;
};

}  // namespace regrow
