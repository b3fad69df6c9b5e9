#pragma once

#include <algorithm>

#include "cluster/bench/trace.hpp"

namespace regrow::bench {

struct LinkShape {
  double bytes_per_second = 0;  // In each direction, for all connections together.
  Seconds round_trip{0};
};

// The speed of the paper's disks, on another host nearby.
inline constexpr LinkShape kLimitedLink{240e6, Seconds(0.001)};

// One direction of a link, on which bytes leave one after the other. It reads no clock.
class Wire {
 public:
  explicit Wire(LinkShape shape) : shape_(shape) {}

  // When the bytes reach the other end.
  Instant send(Instant now, std::size_t bytes) {
    idle_from_ =
        after(std::max(now, idle_from_), Seconds(static_cast<double>(bytes) / shape_.bytes_per_second));
    return after(idle_from_, shape_.round_trip / 2);
  }

  // When it takes more. The queue is long enough to keep the wire busy, and short enough that a small answer
  // does not wait for all of a large one on another connection.
  Instant has_room_from() const { return idle_from_ - std::chrono::milliseconds(1); }

 private:
  LinkShape shape_;
  Instant idle_from_;
};

}  // namespace regrow::bench
