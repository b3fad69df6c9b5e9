#pragma once

#include <optional>

#include "common/io/ports.hpp"

namespace regrow::node {

// Decides how much of the machine the background pass may take. The pass's work is spread over three
// processes and their disks, where no thread priority reaches. So on a busy node the pass rests between
// ranges instead. A rest is a multiple of the time that the range took, so the pass always keeps a share,
// whatever the hardware. As misses grow rarer the rests shrink, and the pass takes over the share that the
// misses had. The RestoreManager owns the pace.
class RestorePace {
 public:
  void begin_restore() { worst_miss_share_ = 0; }
  void note_batch() { ++batches_; }
  // `misses` counts all the misses that restore has ever served.
  void on_tick(std::uint64_t misses);

  bool is_busy() const;
  // Whether ranges may begin now. `is_under_way` tells whether any range has yet to end.
  bool try_begin(Instant now, bool is_under_way);

 private:
  Duration rest_after(Duration work) const;

  std::uint64_t ticks_ = 0;
  std::uint64_t batches_ = 0;         // In this tick.
  std::uint64_t misses_before_ = 0;   // All before this tick.
  std::uint64_t second_batches_ = 0;  // In this second.
  std::uint64_t second_misses_ = 0;
  std::uint64_t recent_load_ = 0;  // Batches and misses, halved at each tick.
  double miss_share_ = 0;          // Misses for each batch, in the last second.
  double worst_miss_share_ = 0;
  std::optional<Instant> began_;
  Instant rest_until_;
};

}  // namespace regrow::node
