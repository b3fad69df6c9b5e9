#pragma once

#include <algorithm>
#include <chrono>

#include "cluster/client/options.hpp"

// Arithmetic on deadlines that does not overflow: kNoTimeout gives kNever, and kNever gives kNoTimeout.
namespace regrow::client {

using Clock = std::chrono::steady_clock;
using Instant = Clock::time_point;

inline constexpr Instant kNever = Instant::max();

inline Instant deadline_after(Instant start, Duration timeout) {
  if (timeout >= std::chrono::floor<Duration>(kNever - start)) return kNever;
  return start + std::max(timeout, Duration::zero());
}

inline Duration time_until(Instant deadline, Instant now) {
  if (deadline == kNever) return kNoTimeout;
  return deadline <= now ? Duration::zero() : std::chrono::ceil<Duration>(deadline - now);
}

}  // namespace regrow::client
