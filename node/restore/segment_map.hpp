#pragma once

#include <optional>
#include <vector>

#include "common/base/bytes.hpp"
#include "common/base/ids.hpp"

namespace regrow::node {

// Numbered as in RestoreStatus.segmentMap.
enum class SegmentState : char { missing, restoring, restored, restored_on_demand };

// What the replacement device still lacks. It is kept by page, so that a page may leave the pool for the new
// device before the rest of its segment is there. A segment is restored once none of its pages is missing.
class SegmentMap {
 public:
  explicit SegmentMap(std::uint32_t segment_pages) : segment_pages_(segment_pages) {}

  // Starts anew, for a database of `page_count` pages.
  void reset(std::uint32_t page_count, const std::vector<PageRange>& missing);

  bool is_missing(PageId page) const { return page.value < missing_.size() && missing_[page.value]; }
  bool is_complete() const { return segments_left_ == 0; }
  void set_restored(PageRange pages);
  std::vector<PageRange> missing_ranges(PageRange within) const;
  PageRange all_pages() const { return {PageId{0}, PageId{static_cast<std::uint32_t>(missing_.size())}}; }

  std::uint32_t segment_pages() const { return segment_pages_; }
  std::uint32_t segment_count() const { return static_cast<std::uint32_t>(segments_.size()); }
  std::uint32_t segments_done() const { return segment_count() - segments_left_; }
  SegmentId segment_of(PageId page) const { return SegmentId{page.value / segment_pages_}; }
  PageRange pages_of(SegmentId segment) const;
  SegmentState state(SegmentId segment) const;

  // Whether this is the first time that a transaction has asked for the segment.
  bool note_demand(SegmentId segment);

  // A claimed range is being restored. No page is claimed twice at once.
  struct Claim {
    PageRange pages;
    bool writing = false;
  };
  const std::vector<Claim>& claims() const { return claims_; }
  Claim* find_claim(PageRange pages);
  // Claims up to `most` adjacent pages, from the first in `within` that is missing and unclaimed. It stops
  // ahead of a restored segment.
  std::optional<PageRange> claim(PageRange within, std::uint32_t most);
  void release(PageRange pages);
  // Restore is writing the page, perhaps an older version, and no other write may race with that.
  bool is_being_written(PageId page) const;

 private:
  struct Segment {
    std::uint32_t missing = 0;
    bool demanded = false;
  };

  bool is_claimed(PageRange pages) const;

  std::uint32_t segment_pages_;
  std::vector<bool> missing_;
  std::vector<Segment> segments_;
  std::uint32_t segments_left_ = 0;
  std::vector<Claim> claims_;
};

}  // namespace regrow::node
