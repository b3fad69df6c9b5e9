#include "node/buffer/page_cleaner.hpp"

#include <algorithm>

namespace regrow::node {
namespace {

constexpr std::size_t kMostFramesPerSearch = 16384;
constexpr std::size_t kPagesPerWrite = 32;
// Old pages are not urgent, and commits share the disk with them.
constexpr std::size_t kMostOldWriting = 64;
// An old page takes its dirty neighbours along, since one larger write costs little more.
constexpr std::uint32_t kNeighbourhoodPages = 16;

}  // namespace

bool PageCleaner::can_write(const Frame& frame) const {
  return frame.is_dirty() && !frame.writing && writing_ < most_writing_ && restore_.can_write() &&
         !restore_.map().is_being_written(frame.page) &&
         (!is_log_stalled_ || pool_.page_in(frame).lsn() < log_.durable());
}

void PageCleaner::choose(Frame& frame) {
  REGROW_ASSERT(frame.is_dirty() && !frame.writing);
  frame.writing = true;
  frame.writing_since = frame.dirty_since;
  pool_.mark_clean(frame);
  ++writing_;
  chosen_.push_back(&frame);
}

void PageCleaner::advance(Lsn old_before) {
  if (searching_ || pool_.free_count() + leaving_ < free_target_ * 3 / 4) free_frames();
  if (writing_ <= kMostOldWriting / 2 && restore_.can_write()) choose_old(old_before);
  if (!chosen_.empty()) copy_chosen();
  // R1: a copy leaves only once the log is durable through the copy's newest change.
  for (; !held_.empty() && held_.front().newest < log_.durable(); held_.pop_front()) {
    work_.writes.push_back(std::move(held_.front().write));
  }
}

void PageCleaner::free_frames() {
  const auto wants_more = [&] {
    return pool_.free_count() + leaving_ < free_target_ && fruitless_ <= 2 * pool_.size();
  };
  for (std::size_t passed = 0; passed < kMostFramesPerSearch && wants_more(); ++passed) {
    Frame& frame = pool_.frames()[hand_];
    hand_ = hand_ + 1 == pool_.size() ? 0 : hand_ + 1;
    ++fruitless_;
    if (!frame.used || std::exchange(frame.referenced, false) || frame.writing || pool_.is_reserved(frame))
      continue;
    // Writing a missing page costs far less than missing it again, and its rebuild may yet fail. So it
    // leaves unwritten only if the background pass has it in hand.
    const SegmentMap& map = restore_.map();
    if (restore_.can_write() && map.is_missing(frame.page) && !map.is_being_written(frame.page))
      pool_.mark_dirty(frame, log_.end());
    if (!frame.is_dirty()) {
      pool_.evict(frame);
      fruitless_ = 0;
    } else if (can_write(frame)) {
      choose(frame);
      frame.leaving = true;
      ++leaving_;
      fruitless_ = 0;
    }
  }
  searching_ = wants_more();
}

void PageCleaner::choose_old(Lsn old_before) {
  while (writing_ < kMostOldWriting && !pool_.dirty().empty()) {
    const Frame& oldest = pool_.dirty().front();
    if (oldest.dirty_since >= old_before || !can_write(oldest)) return;
    const PageId first{oldest.page.value / kNeighbourhoodPages * kNeighbourhoodPages};
    choose(pool_.dirty().front());
    for (PageId page = first; page < first + kNeighbourhoodPages; ++page) {
      if (Frame* frame = pool_.find(page); frame != nullptr && can_write(*frame)) choose(*frame);
    }
  }
}

void PageCleaner::copy_chosen() {
  std::sort(chosen_.begin(), chosen_.end(), [](const Frame* a, const Frame* b) { return a->page < b->page; });
  for (std::size_t first = 0; first < chosen_.size(); first += kPagesPerWrite) {
    hold_copies({chosen_.data() + first, std::min(kPagesPerWrite, chosen_.size() - first)}, std::nullopt);
  }
  chosen_.clear();
}

void PageCleaner::hold_copies(std::span<const Frame* const> frames, std::optional<PageRange> restoring) {
  HeldWrite held{{}, {PageBuffer(frames.size()), {}, restoring}};
  for (std::size_t i = 0; i < frames.size(); ++i) {
    const Page page = pool_.page_in(*frames[i]);
    page.view().copy(held.write.buffer[i].data(), kPageBytes);
    held.newest = std::max(held.newest, page.lsn());
    held.write.add(frames[i]->page, i);
  }
  // R1, as in advance.
  if (held.newest < log_.durable()) return work_.writes.push_back(std::move(held.write));
  log_.want_durable(held.newest + 1);
  held_.push_back(std::move(held));
}

void PageCleaner::end_write(Frame& frame, bool succeeded) {
  REGROW_ASSERT(frame.used && frame.writing && writing_ > 0);
  frame.writing = false;
  --writing_;
  if (!succeeded) pool_.mark_dirty(frame, frame.writing_since);
  if (!std::exchange(frame.leaving, false)) return;
  --leaving_;
  if (!frame.is_dirty() && !frame.referenced && !pool_.is_reserved(frame)) pool_.evict(frame);
}

void PageCleaner::on_written(const PagesWritten& written) {
  search_again();
  if (written.request.restoring) return;
  for (const WritePages::Extent& extent : written.request.extents) {
    for (PageId page = extent.pages.begin; page < extent.pages.end; ++page) {
      end_write(*pool_.find(page), !written.disk_full);
    }
    if (!written.disk_full) pages_written_ += extent.pages.size();
  }
}

void PageCleaner::save_missing() {
  if (restore_.map().is_complete()) return;
  for (Frame& frame : pool_.frames()) {
    if (frame.used && !frame.writing && restore_.map().is_missing(frame.page))
      pool_.mark_dirty(frame, log_.end());
  }
}

bool PageCleaner::try_restore(PageRange pages) {
  std::vector<const Frame*> frames;
  for (PageId page = pages.begin; page < pages.end; ++page) {
    if (!restore_.map().is_missing(page)) continue;
    const Frame* frame = pool_.find(page);
    if (frame == nullptr) return false;
    if (!frame->writing) frames.push_back(frame);
  }
  if (frames.empty()) return false;
  hold_copies(frames, pages);
  return true;
}

void PageCleaner::set_log_stalled(bool is_stalled) {
  if (std::exchange(is_log_stalled_, is_stalled) == is_stalled) return;
  search_again();
  if (!is_stalled) return;
  std::erase_if(held_, [&](const HeldWrite& held) {
    if (held.write.restoring) return false;
    on_written({held.write, true});
    return true;
  });
}

void PageCleaner::on_device_lost() {
  held_.clear();
  for (Frame& frame : pool_.frames()) {
    if (frame.writing) end_write(frame, false);
  }
  search_again();
}

}  // namespace regrow::node
