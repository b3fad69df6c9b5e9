#include "node/restore/restore_scheduler.hpp"

#include <algorithm>
#include <limits>

namespace regrow::node {
namespace {

// A neighbour is taken along if it has this part of the hottest segment's misses.
constexpr float kJoinedMisses = 0.25F;
// The misses of a segment that could not be rebuilt. It never becomes hot again, and is retried alone.
constexpr float kGivenUp = -std::numeric_limits<float>::infinity();

}  // namespace

void RestoreScheduler::reset() {
  misses_.assign(map_.segment_count(), 0);
  ranking_ = {};
  cursor_ = {};
  run_segments_ = 1;
}

void RestoreScheduler::add_misses(SegmentId segment, float misses) {
  if ((misses_[segment.value] += misses) > 0) ranking_.push({misses_[segment.value], segment});
  // Outdated entries pile up while no disk takes the restore, since nothing is taken from the ranking then.
  if (ranking_.size() <= 2 * misses_.size()) return;
  ranking_ = {};
  for (std::uint32_t number = 0; number < misses_.size(); ++number) {
    if (misses_[number] > 0) ranking_.push({misses_[number], SegmentId{number}});
  }
}

void RestoreScheduler::demand(PageId page) {
  run_segments_ = 1;
  map_.note_demand(map_.segment_of(page));
  add_misses(map_.segment_of(page), 1);
}

void RestoreScheduler::expect(PageRange pages, float misses) {
  for (PageId page = pages.begin; page < pages.end;) {
    const SegmentId segment = map_.segment_of(page);
    const PageId end = std::min(map_.pages_of(segment).end, pages.end);
    add_misses(segment, misses * static_cast<float>(end - page) / static_cast<float>(pages.size()));
    page = end;
  }
}

void RestoreScheduler::give_up(PageRange pages) {
  for (PageId page = pages.begin; page < pages.end; page = map_.pages_of(map_.segment_of(page)).end)
    misses_[map_.segment_of(page).value] = kGivenUp;
  run_segments_ = 1;
}

std::optional<PageRange> RestoreScheduler::next(const IsCopied& is_copied) {
  const std::optional<PageRange> hot = next_hot(is_copied);
  return hot ? hot : next_cold(is_copied);
}

std::optional<PageRange> RestoreScheduler::next_hot(const IsCopied& is_copied) {
  for (; !ranking_.empty(); ranking_.pop()) {
    const auto [misses, segment] = ranking_.top();
    if (misses != misses_[segment.value] || !map_.first_waiting(map_.pages_of(segment))) continue;
    // Ranges keep to a fixed grid, so that they leave no scraps between them.
    const std::uint32_t first = segment.value / most_joined() * most_joined();
    return map_.begin_range(around(segment, first, first + most_joined(), kJoinedMisses * misses, is_copied));
  }
  return std::nullopt;
}

std::optional<PageRange> RestoreScheduler::next_cold(const IsCopied& is_copied) {
  const std::optional<PageId> page = map_.first_waiting({cursor_, map_.all_pages().end});
  cursor_ = page.value_or(map_.all_pages().end);
  if (!page) return std::nullopt;
  const SegmentId segment = map_.segment_of(*page);
  const PageRange within = around(segment, segment.value, segment.value + run_segments_, 0, is_copied);
  const PageRange pages = map_.begin_range({*page, within.end});
  cursor_ = pages.end;
  run_segments_ = std::min(2 * run_segments_, most_joined());
  return pages;
}

PageRange RestoreScheduler::around(SegmentId segment, std::uint32_t first, std::uint32_t end,
                                   float least_misses, const IsCopied& is_copied) const {
  const auto joins = [&](std::uint32_t number) {
    const PageRange pages = map_.pages_of(SegmentId{number});
    return misses_[number] >= least_misses && map_.state(SegmentId{number}) == SegmentState::missing &&
           !(is_copied && is_copied(pages));
  };
  std::uint32_t low = segment.value;
  std::uint32_t high = segment.value;
  if (joins(segment.value)) {
    while (low > first && joins(low - 1)) --low;
    while (high + 1 < std::min(end, map_.segment_count()) && joins(high + 1)) ++high;
  }
  return {map_.pages_of(SegmentId{low}).begin, map_.pages_of(SegmentId{high}).end};
}

}  // namespace regrow::node
