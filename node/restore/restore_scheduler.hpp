#pragma once

#include <deque>

#include "node/restore/segment_map.hpp"

namespace regrow::node {

// Chooses what to restore next. Segments that transactions have asked for go first, in the order of asking.
// The background pass takes ever longer runs of adjacent segments while nobody waits, and starts again from
// one when somebody does. Segments of one page are never joined: that is the paper's single-page repair.
class RestoreScheduler {
 public:
  explicit RestoreScheduler(SegmentMap& map) : map_(map) {}

  void reset();
  // A transaction missed this page.
  void demand(PageId page);
  // Claims the next range, if another may be in flight. `someone_waits` leaves the processor to the rebuilds
  // of single pages, but for one range at a time.
  std::optional<PageRange> next(bool someone_waits);
  // The range could not be rebuilt, and must not hold up the others.
  void give_up(PageRange pages);
  // The background pass goes back for what it had to leave behind.
  void rewind() { cursor_ = {}; }

 private:
  SegmentMap& map_;
  std::deque<SegmentId> demanded_;
  PageId cursor_;
  std::uint32_t run_segments_ = 1;
};

}  // namespace regrow::node
