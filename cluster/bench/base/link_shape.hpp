#pragma once

#include <algorithm>

#include "cluster/bench/base/time.hpp"

namespace regrow::bench {

// The bandwidth and delay of a simulated network link.
struct LinkShape {
  double bytes_per_second = 0;  // In each direction, for all connections together.
  Seconds round_trip{0};
};

// What --limited-link simulates: disks as fast as the paper's, on a host nearby.
inline constexpr LinkShape kLimitedLink{240e6, Seconds(0.001)};

// Computes arrival times for one direction of a link, on which bytes leave one after the other. It reads no
// clock.
class Wire {
 public:
  explicit Wire(LinkShape shape) : shape_(shape) {}

  // Queues the bytes, and returns when they reach the other end.
  Instant send(Instant now, std::size_t bytes) {
    idle_from_ =
        after(std::max(now, idle_from_), Seconds(static_cast<double>(bytes) / shape_.bytes_per_second));
    return after(idle_from_, shape_.round_trip / 2);
  }

  // The time from which the sender may queue more bytes. A queue of 1 ms keeps the wire busy, yet does not
  // make a small answer wait for the whole of a large answer on another connection.
  Instant has_room_from() const { return idle_from_ - std::chrono::milliseconds(1); }

 private:
  LinkShape shape_;
  Instant idle_from_;
};

}  // namespace regrow::bench
