#pragma once

#include <functional>
#include <queue>

#include "common/base/limits.hpp"
#include "node/restore/segment_map.hpp"

namespace regrow::node {

// Chooses what the background pass restores next. The RestoreManager owns the scheduler.
//
// A segment is *hot* if it has been missed, or is expected to be. Hot segments go first, those with the most
// misses ahead, and take their hot neighbours along, since a long range costs less for each page. The other
// segments follow in the file's order: in ever longer ranges, but in single segments again after each miss.
class RestoreScheduler {
 public:
  struct Limits {
    std::size_t in_flight = 4;  // At full speed. So ranges are fetched, replayed and written side by side.
    std::uint32_t joined_pages = kMaxFetchPages;  // Adjacent segments are joined up to this size.
  };
  // Tells whether a segment's pages are to be copied from the pool. Such a segment is joined to no other.
  using IsCopied = std::function<bool(PageRange)>;

  explicit RestoreScheduler(SegmentMap& map) : map_(map) {}

  void set_limits(Limits limits) { limits_ = limits; }
  const Limits& limits() const { return limits_; }

  // Due after each reset of the map.
  void reset();
  // A transaction missed this page.
  void demand(PageId page);
  // These pages are expected to be missed this many times in all.
  void expect(PageRange pages, float misses);
  bool is_hot(PageId page) const { return misses_[map_.segment_of(page).value] > 0; }

  // Marks the next range as in flight, and gives it.
  std::optional<PageRange> next(const IsCopied& is_copied = nullptr);
  // The range could not be rebuilt, and must not hold up the others.
  void give_up(PageRange pages);
  // The background pass goes back for what it had to leave behind.
  void rewind() { cursor_ = {}; }

 private:
  struct Ranked {
    float misses;
    SegmentId segment;
    bool operator<(const Ranked& other) const {
      return misses != other.misses ? misses < other.misses : segment > other.segment;
    }
  };

  void add_misses(SegmentId segment, float misses);
  std::uint32_t most_joined() const { return std::max(limits_.joined_pages / map_.segment_pages(), 1U); }
  std::optional<PageRange> next_hot(const IsCopied& is_copied);
  std::optional<PageRange> next_cold(const IsCopied& is_copied);
  // The pages of `segment`, and of its neighbours in [first, end) that have at least `least_misses`.
  PageRange around(SegmentId segment, std::uint32_t first, std::uint32_t end, float least_misses,
                   const IsCopied& is_copied) const;

  SegmentMap& map_;
  Limits limits_;
  std::vector<float> misses_;  // By segment.
  // Has an entry for each time that a segment's misses rose. Outdated entries are dropped as they come up.
  std::priority_queue<Ranked> ranking_;
  PageId cursor_;
  std::uint32_t run_segments_ = 1;
};

}  // namespace regrow::node
