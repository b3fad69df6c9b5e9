#pragma once

#include <ctime>

#include "cluster/bench/options.hpp"

namespace regrow::bench {

// The user and system time of a process or a thread. 0 if it has ended.
inline Seconds read_cpu_clock(clockid_t clock) {
  timespec time{};
  clock_gettime(clock, &time);
  return std::chrono::seconds(time.tv_sec) + std::chrono::nanoseconds(time.tv_nsec);
}

}  // namespace regrow::bench
