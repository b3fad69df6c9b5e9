#pragma once

#include <optional>
#include <vector>

#include "common/base/bytes.hpp"
#include "common/base/ids.hpp"

namespace regrow::node {

// Numbered as in RestoreStatus.segmentMap.
enum class SegmentState : char { missing, restoring, restored, restored_on_demand };

// What the replacement device still lacks. The map is kept by page, so that a page may leave the pool for the
// new device before the rest of its segment is there. A segment is restored once none of its pages is
// missing. A page never becomes missing again, except by a reset. The RestoreManager owns the map.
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

  // A transaction has asked for the segment.
  void note_demand(SegmentId segment) { segments_[segment.value].demanded = true; }

  // A range that the background pass is rebuilding or writing. No page is in two such ranges at once.
  struct InFlight {
    PageRange pages;
    bool writing = false;
  };
  const std::vector<InFlight>& in_flight() const { return in_flight_; }
  InFlight* find_in_flight(PageRange pages);
  // The first page in `within` that is missing and not in flight.
  std::optional<PageId> first_waiting(PageRange within) const;
  // Marks pages as in flight, from that first page on, which must exist. One fetch can bring them all.
  PageRange begin_range(PageRange within);
  void end_range(PageRange pages);
  // Whether restore is writing the page. That may be an older version, so no other write may race with it
  // (R8).
  bool is_being_written(PageId page) const;

 private:
  struct Segment {
    std::uint32_t missing = 0;
    bool demanded = false;
  };

  bool is_in_flight(PageRange pages) const;

  std::uint32_t segment_pages_;
  std::vector<bool> missing_;
  std::vector<Segment> segments_;
  std::uint32_t segments_left_ = 0;
  std::vector<InFlight> in_flight_;
};

}  // namespace regrow::node
