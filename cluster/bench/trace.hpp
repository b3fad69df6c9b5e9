#pragma once

#include <deque>

#include "cluster/bench/options.hpp"
#include "cluster/bench/statistics.hpp"

namespace regrow::bench {

// From `begin`, and up to but not including `end`.
struct Period {
  Seconds length() const { return end - begin; }

  Instant begin;
  Instant end;
};

inline Instant after(Instant instant, Seconds time) {
  return instant + std::chrono::round<Clock::duration>(time);
}

// Every transaction of one run, in 16 bytes each. It reads no clock.
class Trace {
 public:
  // `ended` never goes back.
  void add(Instant ended, std::chrono::microseconds latency, bool committed);

  std::uint64_t commits(Period period) const;
  double commits_per_second(Period period) const;
  // The fewest commits in any one second within the period. A shorter period is made a second long.
  std::uint64_t worst_second(Period period) const;
  // The longest time without a commit that starts in the period. It may end after it.
  Seconds longest_pause(Period period) const;
  // When the first transaction that began at `instant` or later had committed.
  std::optional<Instant> first_commit_begun_after(Instant instant) const;
  // In milliseconds and sorted, of all that ran at some time in the period, however they ended.
  std::vector<double> latencies(Period period) const;

  // These two have a point for each whole step, with x in seconds from `origin`.
  std::vector<Point> commit_rates(Period period, Instant origin, Seconds step) const;
  // In milliseconds. A step in which no transaction ended has no point.
  std::vector<Point> mean_latencies(Period period, Instant origin, Seconds step) const;

 private:
  struct Entry {
    Instant began() const { return ended - std::chrono::microseconds(latency_us); }
    double latency_ms() const { return static_cast<double>(latency_us) / 1000; }

    Instant ended;
    std::uint64_t latency_us : 63;
    std::uint64_t committed : 1;
  };
  using Iterator = std::deque<Entry>::const_iterator;

  Iterator first_from(Instant instant) const;

  std::deque<Entry> entries_;  // Unlike a vector, it never stalls the run to move its entries.
};

}  // namespace regrow::bench
