#include "node/restore/restore_scheduler.hpp"

#include <algorithm>

namespace regrow::node {

void RestoreScheduler::reset() {
  demanded_.clear();
  cursor_ = {};
  run_segments_ = 1;
}

void RestoreScheduler::demand(PageId page) {
  run_segments_ = 1;
  if (map_.note_demand(map_.segment_of(page))) demanded_.push_back(map_.segment_of(page));
}

void RestoreScheduler::give_up(PageRange pages) {
  std::erase(demanded_, map_.segment_of(pages.begin));
  run_segments_ = 1;
}

std::optional<PageRange> RestoreScheduler::next(bool someone_waits) {
  const std::size_t most = someone_waits ? limits_.in_flight_while_awaited : limits_.in_flight;
  if (map_.is_complete() || map_.in_flight().size() >= most) return std::nullopt;
  for (; !demanded_.empty(); demanded_.pop_front()) {
    if (const auto pages = map_.begin_range(map_.pages_of(demanded_.front()), kMaxFetchPages)) return pages;
  }
  if (someone_waits) run_segments_ = 1;
  const std::uint32_t segment_pages = std::min(map_.segment_pages(), kMaxFetchPages);
  const auto pages = map_.begin_range({cursor_, map_.all_pages().end}, run_segments_ * segment_pages);
  cursor_ = pages ? pages->end : map_.all_pages().end;
  if (!someone_waits) run_segments_ = std::min(2 * run_segments_, limits_.joined_pages / segment_pages);
  return pages;
}

}  // namespace regrow::node
