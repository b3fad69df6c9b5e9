#pragma once

#include <deque>

#include "common/base/limits.hpp"
#include "node/restore/segment_map.hpp"

namespace regrow::node {

// Chooses what the background pass restores next. Segments that transactions have asked for go first, in the
// order of asking. While no transaction waits, the pass takes ever longer runs of adjacent segments. When one
// does, the pass goes back to single segments. The RestoreManager owns the scheduler.
class RestoreScheduler {
 public:
  struct Limits {
    std::size_t in_flight = 3;  // One range each is being fetched, replayed and written.
    // While a transaction waits for a page, the processor is left to the rebuilds of single pages.
    std::size_t in_flight_while_awaited = 1;
    std::uint32_t joined_pages = kMaxFetchPages;  // Adjacent segments are joined up to this size.
  };

  explicit RestoreScheduler(SegmentMap& map) : map_(map) {}

  void set_limits(Limits limits) { limits_ = limits; }

  void reset();
  // A transaction missed this page.
  void demand(PageId page);
  // Marks the next range as in flight and gives it, if the limits allow another. `someone_waits` tells
  // whether a transaction waits for a page.
  std::optional<PageRange> next(bool someone_waits);
  // The range could not be rebuilt, and must not hold up the others.
  void give_up(PageRange pages);
  // The background pass goes back for what it had to leave behind.
  void rewind() { cursor_ = {}; }

 private:
  SegmentMap& map_;
  Limits limits_;
  std::deque<SegmentId> demanded_;
  PageId cursor_;
  std::uint32_t run_segments_ = 1;
};

}  // namespace regrow::node
