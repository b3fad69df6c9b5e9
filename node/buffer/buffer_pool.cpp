#include "node/buffer/buffer_pool.hpp"

namespace regrow::node {

BufferPool::BufferPool(std::uint32_t frames) : memory_(frames * kFrameBytes), frames_(frames) {
  REGROW_ASSERT(frames >= 2 * kReservedFrames);
  free_.reserve(frames);
  for (std::uint32_t index = frames; index > 0; --index) free_.push_back(index - 1);
}

Frame& BufferPool::take(PageId page) {
  REGROW_ASSERT(!free_.empty() && find(page) == nullptr);
  if (page.value >= table_.size()) table_.resize(page.value + 1, kAbsent);
  table_[page.value] = free_.back();
  Frame& frame = frames_[free_.back()];
  free_.pop_back();
  frame = Frame{};
  frame.page = page;
  frame.used = true;
  return frame;
}

void BufferPool::evict(Frame& frame) {
  REGROW_ASSERT(frame.used && !frame.is_dirty() && !frame.writing);
  REGROW_ASSERT(find(frame.page) == &frame);
  frame.used = false;
  free_.push_back(std::exchange(table_[frame.page.value], kAbsent));
}

void BufferPool::mark_dirty(Frame& frame, Lsn since) {
  REGROW_ASSERT(frame.used);
  if (frame.is_dirty()) {
    if (since >= frame.dirty_since) return;
    mark_clean(frame);
  }
  frame.dirty_since = since;
  if (!dirty_.empty() && since < dirty_.back().dirty_since) {
    dirty_.push_front(frame);
  } else {
    dirty_.push_back(frame);
  }
}

}  // namespace regrow::node
