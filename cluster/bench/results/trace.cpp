#include "cluster/bench/results/trace.hpp"

#include <algorithm>
#include <cmath>

#include "common/base/error.hpp"

namespace regrow::bench {
namespace {

constexpr std::chrono::seconds kSecond{1};

struct Step {
  Period period;
  double middle;
};

std::vector<Step> steps_in(Period period, Instant origin, Seconds step) {
  std::vector<Step> steps;
  for (auto index = std::llround(std::ceil((period.begin - origin) / step));; ++index) {
    const Seconds begin = static_cast<double>(index) * step;
    const Period next{after(origin, begin), after(origin, begin + step)};
    if (next.end > period.end) return steps;
    steps.push_back({next, (begin + step / 2).count()});
  }
}

}  // namespace

void Trace::add(Instant ended, std::chrono::microseconds latency, bool committed) {
  REGROW_ASSERT(entries_.empty() || entries_.back().ended <= ended);
  entries_.push_back({ended, static_cast<std::uint64_t>(latency.count()), committed});
}

Trace::Iterator Trace::first_from(Instant instant) const {
  return std::partition_point(entries_.begin(), entries_.end(),
                              [instant](const Entry& entry) { return entry.ended < instant; });
}

std::uint64_t Trace::commits(Period period) const {
  return std::count_if(first_from(period.begin), first_from(period.end),
                       [](const Entry& entry) { return entry.committed != 0; });
}

double Trace::commits_per_second(Period period) const {
  return static_cast<double>(commits(period)) / period.length().count();
}

Seconds Trace::work_lost(Period period, double usual) const {
  REGROW_ASSERT(usual > 0);
  return period.length() - Seconds(static_cast<double>(commits(period)) / usual);
}

Instant Trace::first_holding(Period period, double rate, Seconds hold) const {
  constexpr std::chrono::milliseconds kStep{10};
  constexpr std::chrono::milliseconds kHalf{500};
  Instant holds_from = period.end;
  for (Instant moment = period.begin; moment + kHalf <= period.end; moment += kStep) {
    const bool holds = commits_per_second({moment - kHalf, moment + kHalf}) >= rate;
    holds_from = holds ? std::min(holds_from, moment) : period.end;
    if (moment - holds_from >= hold) break;
  }
  return holds_from;
}

// The count falls only when a commit leaves the window, so the worst window begins just after some commit.
std::uint64_t Trace::worst_second(Period period) const {
  std::uint64_t inside = commits({period.begin, period.begin + kSecond});
  std::uint64_t worst = inside;
  auto entering = first_from(period.begin + kSecond);
  for (auto leaving = first_from(period.begin);
       leaving != entries_.end() && leaving->ended + kSecond < period.end; ++leaving) {
    for (; entering != entries_.end() && entering->ended <= leaving->ended + kSecond; ++entering)
      inside += entering->committed;
    inside -= leaving->committed;
    worst = std::min(worst, inside);
  }
  return worst;
}

Seconds Trace::longest_pause(Period period) const {
  Instant last = period.begin;
  Clock::duration longest{0};
  for (auto entry = first_from(period.begin); entry != entries_.end() && last < period.end; ++entry) {
    if (entry->committed == 0) continue;
    longest = std::max(longest, entry->ended - last);
    last = entry->ended;
  }
  return std::max(longest, period.end - last);
}

std::optional<Instant> Trace::first_commit_begun_after(Instant instant) const {
  for (auto entry = first_from(instant); entry != entries_.end(); ++entry) {
    if (entry->committed != 0 && entry->began() >= instant) return entry->ended;
  }
  return std::nullopt;
}

std::vector<double> Trace::latencies(Period period) const {
  std::vector<double> all;
  for (auto entry = first_from(period.begin); entry != entries_.end(); ++entry) {
    if (entry->began() < period.end) all.push_back(entry->latency_ms());
  }
  std::sort(all.begin(), all.end());
  return all;
}

std::vector<Point> Trace::commit_rates(Period period, Instant origin, Seconds step) const {
  std::vector<Point> points;
  for (const Step& each : steps_in(period, origin, step))
    points.push_back({each.middle, commits_per_second(each.period)});
  return points;
}

std::vector<Point> Trace::mean_latencies(Period period, Instant origin, Seconds step) const {
  std::vector<Point> points;
  for (const Step& each : steps_in(period, origin, step)) {
    const auto begin = first_from(each.period.begin);
    const auto end = first_from(each.period.end);
    double sum = 0;
    for (auto entry = begin; entry != end; ++entry) sum += entry->latency_ms();
    if (begin != end) points.push_back({each.middle, sum / static_cast<double>(end - begin)});
  }
  return points;
}

}  // namespace regrow::bench
