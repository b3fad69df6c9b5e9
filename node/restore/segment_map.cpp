#include "node/restore/segment_map.hpp"

#include <algorithm>
#include <utility>

namespace regrow::node {

void SegmentMap::reset(std::uint32_t page_count, const std::vector<PageRange>& missing) {
  missing_.assign(page_count, false);
  segments_.assign((std::uint64_t{page_count} + segment_pages_ - 1) / segment_pages_, {});
  segments_left_ = 0;
  claims_.clear();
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
    if (--segments_[segment_of(page).value].missing == 0) --segments_left_;
  }
}

std::vector<PageRange> SegmentMap::missing_ranges(PageRange within) const {
  std::vector<PageRange> ranges;
  if (is_complete()) return ranges;
  for (PageId page = within.begin; page < within.end; ++page) {
    if (!is_missing(page)) continue;
    if (ranges.empty() || ranges.back().end != page) ranges.push_back({page, page});
    ++ranges.back().end;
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
  return is_claimed(pages_of(segment)) ? SegmentState::restoring : SegmentState::missing;
}

bool SegmentMap::note_demand(SegmentId segment) {
  return !std::exchange(segments_[segment.value].demanded, true);
}

bool SegmentMap::is_claimed(PageRange pages) const {
  return std::any_of(claims_.begin(), claims_.end(),
                     [&](const Claim& claim) { return claim.pages.overlaps(pages); });
}

bool SegmentMap::is_being_written(PageId page) const {
  return is_missing(page) && std::any_of(claims_.begin(), claims_.end(), [&](const Claim& claim) {
           return claim.writing && claim.pages.contains(page);
         });
}

SegmentMap::Claim* SegmentMap::find_claim(PageRange pages) {
  const auto found =
      std::find_if(claims_.begin(), claims_.end(), [&](const Claim& claim) { return claim.pages == pages; });
  return found == claims_.end() ? nullptr : &*found;
}

std::optional<PageRange> SegmentMap::claim(PageRange within, std::uint32_t most) {
  const auto is_restored = [&](PageId page) { return segments_[segment_of(page).value].missing == 0; };
  PageId first = within.begin;
  while (first < within.end && (!is_missing(first) || is_claimed({first, first + 1}))) {
    first = is_restored(first) ? pages_of(segment_of(first)).end : first + 1;
  }
  if (first >= within.end) return std::nullopt;

  // Counted from the segment's start, so that claims end where segments do.
  const PageId base = most >= segment_pages_ ? pages_of(segment_of(first)).begin : first;
  PageId end = first + 1;
  for (PageId page = end; page < within.end && page - base < most; ++page) {
    if (is_restored(page) || is_claimed({page, page + 1})) break;
    if (is_missing(page)) end = page + 1;
  }
  return claims_.emplace_back(Claim{{first, end}}).pages;
}

void SegmentMap::release(PageRange pages) {
  std::erase_if(claims_, [&](const Claim& claim) { return claim.pages == pages; });
}

}  // namespace regrow::node
