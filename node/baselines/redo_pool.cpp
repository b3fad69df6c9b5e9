#include "node/baselines/redo_pool.hpp"

#include <algorithm>

namespace regrow::node {
namespace {

constexpr std::size_t kMostReading = 256;
constexpr std::size_t kMostWriting = 2048;
// Each write goes to one worker, so many pages are spread over several writes.
constexpr std::size_t kPagesPerFlush = 128;

}  // namespace

RedoPool::RedoPool(BufferPool& pool, Work& work) : pool_(pool), work_(work), slots_(pool.size()) {
  REGROW_ASSERT(pool.free_count() == pool.size());
  for (std::size_t slot = slots_.size(); slot > 0; --slot) free_.push_back(slot - 1);
}

bool RedoPool::try_pin(PageVersion page, bool will_overwrite) {
  auto found = table_.find(page.page);
  if (found == table_.end()) {
    if (reading_ >= kMostReading || pinned_ >= slots_.size() / 2 || writing_.contains(page.page))
      return false;
    if (free_.empty()) make_room();
    if (free_.empty()) return false;
    found = table_.emplace(page.page, free_.back()).first;
    free_.pop_back();
    slots_[found->second] = {.page = page.page, .used = true, .reading = !will_overwrite};
    if (will_overwrite) {
      page_in(found->second).set_lsn(page.lsn);
    } else {
      work_.add_read(page);
      ++reading_;
    }
  }
  Slot& slot = slots_[found->second];
  slot.referenced = true;
  if (slot.pins++ == 0) ++pinned_;
  return true;
}

Page RedoPool::find(PageId page) const {
  const std::size_t slot = table_.at(page);
  return slots_[slot].reading ? Page() : page_in(slot);
}

void RedoPool::unpin(PageId page) {
  if (--slots_[table_.at(page)].pins == 0) --pinned_;
}

std::size_t RedoPool::on(const PagesRead& read) {
  std::size_t spoilt = 0;
  for (std::size_t i = 0; i < read.health.size(); ++i) {
    const PageVersion wanted = read.request.wanted[i];
    --reading_;
    if (read.health[i] != PageHealth::sealed || read.buffer[i].lsn() != wanted.lsn) {
      ++spoilt;
      continue;
    }
    const std::size_t slot = table_.at(wanted.page);
    read.buffer[i].view().copy(page_in(slot).data(), kPageBytes);
    slots_[slot].reading = false;
  }
  return spoilt;
}

void RedoPool::make_room() {
  if (writing_.size() >= kMostWriting) return;
  const std::size_t wanted = std::min(kPagesPerFlush, slots_.size() / 8);
  std::vector<PageId> leaving;
  for (std::size_t passed = 0; passed < 2 * slots_.size() && leaving.size() < wanted; ++passed) {
    Slot& slot = slots_[hand_];
    hand_ = (hand_ + 1) % slots_.size();
    if (!slot.used || slot.pins > 0 || std::exchange(slot.referenced, false)) continue;
    slot.used = false;
    leaving.push_back(slot.page);
  }
  write_out(std::move(leaving));
}

bool RedoPool::try_flush() {
  REGROW_ASSERT(pinned_ == 0);
  if (unflushed_.empty()) {
    for (const auto& [page, slot] : table_) unflushed_.push_back(page);
    std::sort(unflushed_.rbegin(), unflushed_.rend());
  }
  while (!unflushed_.empty() && writing_.size() < kMostWriting) {
    const std::size_t count = std::min(kPagesPerFlush, unflushed_.size());
    write_out({unflushed_.rbegin(), unflushed_.rbegin() + static_cast<std::ptrdiff_t>(count)});
    unflushed_.resize(unflushed_.size() - count);
  }
  return unflushed_.empty() && is_idle();
}

void RedoPool::write_out(std::vector<PageId> pages) {
  std::sort(pages.begin(), pages.end());
  WritePages write{PageBuffer(pages.size()), {}, {}};
  for (std::size_t i = 0; i < pages.size(); ++i) {
    const std::size_t slot = table_.extract(pages[i]).mapped();
    page_in(slot).view().copy(write.buffer[i].data(), kPageBytes);
    free_.push_back(slot);
    writing_.insert(pages[i]);
    write.add(pages[i], i);
  }
  work_.writes.push_back(std::move(write));
}

void RedoPool::on(const PagesWritten& written) {
  for (const WritePages::Extent& extent : written.request.extents) {
    for (PageId page = extent.pages.begin; page < extent.pages.end; ++page) writing_.erase(page);
  }
}

}  // namespace regrow::node
