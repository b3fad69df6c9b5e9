#pragma once

#include <boost/intrusive/list.hpp>
#include <vector>

#include "common/format/page.hpp"
#include "common/io/disk.hpp"

namespace regrow::node {

// What the pool knows of one page in memory. A dirty frame is linked into the pool's dirty list.
struct Frame : boost::intrusive::list_base_hook<> {
  PageId page;
  bool used = false;
  bool referenced = false;      // The clock algorithm's bit.
  bool writing = false;         // A copy is on its way to the device.
  bool leaving = false;         // That write was started to free the frame.
  std::uint8_t counted_in = 0;  // A PageHeat::Period.
  std::uint32_t log_since_image = 0;
  Lsn dirty_since;    // While dirty: the first change that no write holds.
  Lsn writing_since;  // While writing: the first change that the device may lack.
  std::uint64_t reserved_at = 0;

  bool is_dirty() const { return is_linked(); }
};

// The frames that hold pages in memory. The PageLoader fills frames, and the PageCleaner frees them. The
// Engine owns the pool.
//
// Pages are not pinned. Eviction happens only while no fiber runs, so a Page stays valid until its fiber
// waits. A frame that is dirty or being written is never evicted.
class BufferPool {
 public:
  using DirtyList = boost::intrusive::list<Frame>;

  explicit BufferPool(std::uint32_t frames);

  std::size_t size() const { return frames_.size(); }
  std::size_t free_count() const { return free_.size(); }

  Frame* find(PageId page) {
    return page.value < table_.size() && table_[page.value] != kAbsent ? &frames_[table_[page.value]]
                                                                       : nullptr;
  }
  // Prefetches, into the processor's cache, the entry that find will read.
  void expect(PageId page) const {
    if (page.value < table_.size()) __builtin_prefetch(&table_[page.value]);
  }
  Page page_in(const Frame& frame) const {
    return Page(memory_.data() + static_cast<std::size_t>(&frame - frames_.data()) * kFrameBytes);
  }
  Frame& frame_of(Page page) {
    return frames_[static_cast<std::size_t>(page.data() - memory_.data()) / kFrameBytes];
  }

  // Needs a free frame. The frame's bytes are whatever it held before.
  Frame& take(PageId page);
  void evict(Frame& frame);

  // The last kReservedFrames frames that were reserved are not evicted. That is enough for any one step of an
  // operation.
  void reserve(Frame& frame) { frame.reserved_at = ++reservations_; }
  bool is_reserved(const Frame& frame) const { return frame.reserved_at + kReservedFrames > reservations_; }

  // The dirty frames, roughly oldest first.
  DirtyList& dirty() { return dirty_; }
  std::size_t dirty_count() const { return dirty_.size(); }
  void mark_dirty(Frame& frame, Lsn since);
  void mark_clean(Frame& frame) { dirty_.erase(dirty_.iterator_to(frame)); }

  std::vector<Frame>& frames() { return frames_; }

 private:
  // One cache line more than a page. Otherwise all pages' headers would compete for the same few lines.
  static constexpr std::size_t kFrameBytes = kPageBytes + 64;
  static constexpr std::uint32_t kAbsent = UINT32_MAX;
  static constexpr std::uint64_t kReservedFrames = 24;

  AlignedBuffer memory_;
  std::vector<Frame> frames_;
  std::vector<std::uint32_t> table_;  // Each page's frame.
  std::vector<std::uint32_t> free_;
  DirtyList dirty_;
  std::uint64_t reservations_ = kReservedFrames;
};

}  // namespace regrow::node
