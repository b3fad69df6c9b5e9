#pragma once

#include <optional>

#include "common/io/ports.hpp"

namespace regrow::node {

// Decides how much of the machine the background pass may take. Its work is spread over three processes and
// their disks, where no priority of a thread reaches, so on a busy node it rests between ranges instead. A
// rest is a multiple of the time that the range took, so the pass always keeps a share, whatever the
// hardware. As misses grow rarer, it takes over the share that they had.
class RestorePace {
 public:
  void begin_restore() { worst_miss_share_ = 0; }
  void note_batch() { ++total_.batches; }
  // `misses` counts all that restore has ever served.
  void on_tick(std::uint64_t misses);

  bool is_busy() const;
  // Whether ranges may begin now. `is_under_way` tells whether any has yet to end.
  bool try_begin(Instant now, bool is_under_way);

 private:
  struct Load {
    std::uint64_t batches = 0;
    std::uint64_t misses = 0;
  };

  Duration rest_after(Duration work) const;

  std::uint64_t ticks_ = 0;
  Load total_;
  Load at_last_tick_;
  Load at_last_second_;
  std::uint64_t recent_load_ = 0;  // Batches and misses, halved at each tick.
  double miss_share_ = 0;          // Misses for each batch, in the last second.
  double worst_miss_share_ = 0;
  std::optional<Instant> began_;
  Instant rest_until_;
};

}  // namespace regrow::node
