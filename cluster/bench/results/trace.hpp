#pragma once

#include <deque>

#include "cluster/bench/base/time.hpp"
#include "cluster/bench/charts/statistics.hpp"

namespace regrow::bench {

// The end time and latency of every transaction of one run, in 16 bytes each. Entries are in the order of
// their end times, which the queries rely on. It reads no clock, and is for one thread at a time.
class Trace {
 public:
  // `ended` must not be earlier than in the previous call.
  void add(Instant ended, std::chrono::microseconds latency, bool committed);

  std::uint64_t commits(Period period) const;
  double commits_per_second(Period period) const;
  // The shortfall against the usual commits per second, summed over the period, in seconds of that rate. A
  // surplus counts against it: if only shortfalls counted, mere noise would add up to a loss.
  Seconds work_lost(Period period, double usual) const;
  // The first moment in the period from which throughput stays at `rate` or above, for `hold` or until the
  // period ends. The throughput at a moment is that of the second around it. The period's end, if none is.
  Instant first_holding(Period period, double rate, Seconds hold) const;
  // The fewest commits in any one second within the period. A shorter period is made a second long.
  std::uint64_t worst_second(Period period) const;
  // The longest time without a commit, of the pauses that start in the period. A pause may end after the
  // period.
  Seconds longest_pause(Period period) const;
  // The earliest commit of a transaction that began at `instant` or later.
  std::optional<Instant> first_commit_begun_after(Instant instant) const;
  // The sorted latencies, in milliseconds, of all transactions that ran at some time in the period, committed
  // or not.
  std::vector<double> latencies(Period period) const;

  // Commits per second, with a point for each whole step. x is in seconds from `origin`.
  std::vector<Point> commit_rates(Period period, Instant origin, Seconds step) const;
  // Mean latency in milliseconds, with steps as above. A step in which no transaction ended has no point.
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

  std::deque<Entry> entries_;  // A vector would stall the clients whenever it moved its entries.
};

}  // namespace regrow::bench
