#pragma once

#include "common/io/ports.hpp"

namespace regrow::node {

// The engine's timers advance in ticks, so a process that was stopped does not blame its disk or its clients.
inline constexpr Duration kTick = std::chrono::milliseconds(50);

constexpr std::uint64_t ticks_in(Duration time) { return static_cast<std::uint64_t>(time / kTick); }

inline constexpr std::uint64_t kTicksPerSecond = ticks_in(std::chrono::seconds(1));

// The time, as the engine was last told it. The Engine owns and sets the clock; its parts only read.
struct EngineClock {
  std::uint64_t ticks = 0;  // Since the start. Every deadline and timeout is counted in ticks.
  Instant now;              // For the ages that reports show, and for pacing the background restore.
  UtcTime utc;              // For commit records and reports. It can step backwards.
};

}  // namespace regrow::node
