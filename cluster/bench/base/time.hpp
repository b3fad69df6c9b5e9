#pragma once

#include <chrono>
#include <ctime>

namespace regrow::bench {

using Seconds = std::chrono::duration<double>;
using Clock = std::chrono::steady_clock;
using Instant = Clock::time_point;

// From `begin`, and up to but not including `end`.
struct Period {
  Seconds length() const { return end - begin; }

  Instant begin;
  Instant end;
};

inline Instant after(Instant instant, Seconds time) {
  return instant + std::chrono::round<Clock::duration>(time);
}

// The user and system time that a process or thread has used, or 0 if it has ended.
inline Seconds read_cpu_clock(clockid_t clock) {
  timespec time{};
  clock_gettime(clock, &time);
  return std::chrono::seconds(time.tv_sec) + std::chrono::nanoseconds(time.tv_nsec);
}

}  // namespace regrow::bench
