#pragma once

#include <algorithm>
#include <atomic>
#include <vector>

#include "archiver/log/event_log.hpp"
#include "common/io/disk.hpp"

namespace regrow::archiver {

// The sort workspace: a range of durable log in memory, in LSN order, with a hash chain through each page's
// records. Once it is full, it is sorted into a run. An UnsortedLog owns it, and shares it with views and
// with the sorter.
//
// Only ingest's thread adds to a workspace. Nothing that was added ever changes or moves, so other threads
// may read at the same time, up to an end() that they have seen. That is why a lookup never waits for ingest.
class Workspace {
 public:
  // Names a record. Slots compare by (page, LSN).
  class Slot {
   public:
    Slot() = default;
    Slot(PageId page, std::uint32_t offset, bool is_image)
        : bits_(std::uint64_t{page.value} << 32 | offset << 1 | (is_image ? 1U : 0U)) {}

    PageId page() const { return PageId{static_cast<std::uint32_t>(bits_ >> 32)}; }
    std::uint32_t offset() const { return static_cast<std::uint32_t>(bits_) >> 1; }
    bool is_image() const { return (bits_ & 1) != 0; }
    bool operator<(Slot other) const { return bits_ < other.bits_; }

   private:
    std::uint64_t bits_ = 0;
  };

  struct Capacity {
    std::size_t bytes = 0;  // Under 2 GiB.
    std::size_t records = 0;
  };

  Workspace(Lsn begin, const LogState& state, Capacity capacity);
  // Copies a workspace into a larger one. Readers may go on using the smaller one.
  Workspace(const Workspace& smaller, Capacity capacity);

  // Adds the batch's records [first, last), which begin at end() and fit, and advances `state` over them.
  void add(const Batch& batch, std::size_t first, std::size_t last, LogState& state);

  Lsn begin() const { return begin_; }
  Lsn end() const { return begin_ + size_.load(std::memory_order_acquire); }
  LsnRange range() const { return {begin(), end()}; }
  std::size_t record_count() const { return count_.load(std::memory_order_acquire); }
  Capacity capacity() const { return {bytes_.size(), entries_.size() / sizeof(Entry)}; }
  std::size_t memory_bytes() const;
  ByteView bytes() const { return {bytes_.data(), end() - begin_}; }
  // The events reach at least as far as end(), and end() is always a point (archiver/log/event_block.hpp).
  const EventLog& events() const { return *events_; }

  Lsn lsn_of(Slot slot) const { return begin_ + slot.offset(); }
  ByteView record(Slot slot) const;
  // Fetches two cache lines, because most records straddle two.
  void prefetch(Slot slot) const {
    __builtin_prefetch(bytes_.data() + slot.offset());
    __builtin_prefetch(bytes_.data() + std::min<std::size_t>(slot.offset() + 64, bytes_.size()));
  }

  // Appends the page's records in `lsns`, newest first, and stops after an image.
  void collect_page(PageId page, LsnRange lsns, std::vector<Slot>& out) const;
  // The records by number, in LSN order. A record that changes no page has PageId::max().
  Slot slot(std::size_t index) const {
    return std::bit_cast<Slot>(std::uint64_t{entries()[index].slot_bits});
  }
  // The number of the first record at or after `lsn`.
  std::size_t first_index_from(Lsn lsn) const;
  // All page records, by (page, LSN).
  std::vector<Slot> sorted_page_records() const;

 private:
  struct [[gnu::packed]] Entry {
    std::uint64_t slot_bits;
    std::uint32_t earlier;  // The number of the previous entry in the same chain, plus one; 0 for none.
  };

  Workspace(Lsn begin, std::shared_ptr<EventLog> events, Capacity capacity);

  Entry* entries() const { return reinterpret_cast<Entry*>(entries_.data()); }
  std::size_t chain_of(PageId page) const { return page.value & (heads_.size() - 1); }
  void link(std::uint32_t index, Slot slot);

  Lsn begin_;
  std::shared_ptr<EventLog> events_;  // Shared with a larger copy of this workspace.
  AlignedBuffer bytes_;
  AlignedBuffer entries_;
  std::vector<std::atomic<std::uint32_t>> heads_;  // Pages with the same low bits share a chain.
  std::atomic<std::uint32_t> count_ = 0;
  std::atomic<std::uint32_t> size_ = 0;  // Stored last, so every record below it is in its chain.
};

}  // namespace regrow::archiver
