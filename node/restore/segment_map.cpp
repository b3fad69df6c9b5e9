#include "node/restore/segment_map.hpp"

#include <algorithm>

#include "common/base/error.hpp"
#include "common/base/limits.hpp"

namespace regrow::node {

void SegmentMap::reset(std::uint32_t page_count, const std::vector<PageRange>& missing) {
  missing_.assign(page_count, false);
  segments_.assign((std::uint64_t{page_count} + segment_pages_ - 1) / segment_pages_, {});
  segments_left_ = 0;
  in_flight_.clear();
  for (const PageRange range : missing) {
    for (PageId page = range.begin; page < std::min(range.end, PageId{page_count}); ++page) {
      missing_[page.value] = true;
      if (segments_[segment_of(page).value].missing++ == 0) ++segments_left_;
    }
  }
}

void SegmentMap::set_restored(PageRange pages) {
  for (PageId page = pages.begin; page < pages.end; ++page) {
    if (!is_missing(page)) continue;
    missing_[page.value] = false;
    REGROW_ASSERT(segments_[segment_of(page).value].missing > 0 && segments_left_ > 0);
    if (--segments_[segment_of(page).value].missing == 0) --segments_left_;
  }
}

std::vector<PageRange> SegmentMap::missing_ranges(PageRange within) const {
  std::vector<PageRange> ranges;
  if (is_complete()) return ranges;
  const auto add = [&](PageRange pages) {
    if (ranges.empty() || ranges.back().end != pages.begin) ranges.push_back(pages);
    ranges.back().end = pages.end;
  };
  // Each checkpoint asks for the whole file, so only partly restored segments are looked at page by page.
  for (PageId page = within.begin; page < std::min(within.end, all_pages().end);) {
    const PageRange segment = pages_of(segment_of(page));
    const std::uint32_t missing = segments_[segment_of(page).value].missing;
    const bool is_alike = missing == 0 || missing == segment.size();
    const PageId end = is_alike ? std::min(segment.end, within.end) : page + 1;
    if (is_missing(page)) add({page, end});
    page = end;
  }
  return ranges;
}

PageRange SegmentMap::pages_of(SegmentId segment) const {
  const PageId first{segment.value * segment_pages_};
  return {first, first + std::min(segment_pages_, all_pages().end - first)};
}

SegmentState SegmentMap::state(SegmentId segment) const {
  const Segment& entry = segments_[segment.value];
  if (entry.missing == 0) return entry.demanded ? SegmentState::restored_on_demand : SegmentState::restored;
  return is_in_flight(pages_of(segment)) ? SegmentState::restoring : SegmentState::missing;
}

bool SegmentMap::is_in_flight(PageRange pages) const {
  return std::any_of(in_flight_.begin(), in_flight_.end(),
                     [&](const InFlight& range) { return range.pages.overlaps(pages); });
}

bool SegmentMap::is_being_written(PageId page) const {
  return is_missing(page) && std::any_of(in_flight_.begin(), in_flight_.end(), [&](const InFlight& range) {
           return range.writing && range.pages.contains(page);
         });
}

SegmentMap::InFlight* SegmentMap::find_in_flight(PageRange pages) {
  const auto found = std::find_if(in_flight_.begin(), in_flight_.end(),
                                  [&](const InFlight& range) { return range.pages == pages; });
  return found == in_flight_.end() ? nullptr : &*found;
}

std::optional<PageId> SegmentMap::first_waiting(PageRange within) const {
  for (PageId page = within.begin; page < std::min(within.end, all_pages().end);) {
    if (is_missing(page) && !is_in_flight({page, page + 1})) return page;
    page = segments_[segment_of(page).value].missing == 0 ? pages_of(segment_of(page)).end : page + 1;
  }
  return std::nullopt;
}

PageRange SegmentMap::begin_range(PageRange within) {
  const PageId first = first_waiting(within).value();
  PageId end = first + 1;
  for (PageId page = end; page < within.end && page - first < kMaxFetchPages; ++page) {
    if (is_in_flight({page, page + 1})) break;
    if (is_missing(page)) end = page + 1;
  }
  REGROW_ASSERT(!is_in_flight({first, end}));
  return in_flight_.emplace_back(InFlight{{first, end}}).pages;
}

void SegmentMap::end_range(PageRange pages) {
  std::erase_if(in_flight_, [&](const InFlight& range) { return range.pages == pages; });
}

}  // namespace regrow::node
