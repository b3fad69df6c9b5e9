#pragma once

#include "common/io/ports.hpp"

namespace regrow::node {

// Decides how much of the machine the background pass may take. The RestoreManager owns the pace.
//
// A segment costs the same whenever it is restored, and each miss until then costs extra. So clients lose the
// least work in all if the pass runs at full speed, and the only reason to hold it back is how low throughput
// may fall meanwhile. The pass therefore runs as fast as it can while throughput stays on a floor:
//
//   while misses are common   most of the usual throughput, or else what the misses alone have left of it
//   once they are rare        nearly all of it, and the log's syncs must not slow down either
//
// The pass's work is spread over three processes and their disks, where no thread priority reaches. So the
// pace sets the pass's *share*: how many ranges are in flight on average, as a part of the most that may be.
// At a small share the pass rests between ranges, for a multiple of the time that they took. The share never
// falls to nothing, so a restore always ends.
class RestorePace {
 public:
  void begin_restore();
  void note_batch() { ++batches_; }
  void note_miss() { ++misses_; }
  void note_log_sync(Duration took);
  // `someone_waits` tells whether a transaction is waiting for a rebuild.
  void on_tick(bool is_restoring, bool someone_waits);

  bool is_busy() const;
  // How many ranges may be in flight now, if `most` are at full speed.
  std::size_t allowed_in_flight(Instant now, std::size_t most);
  // This many ranges are in flight until the next call of allowed_in_flight.
  void note_in_flight(std::size_t ranges) { in_flight_ = ranges; }

 private:
  // What has been seen since the last whole second.
  struct Second {
    std::uint64_t ticks = 0;
    std::uint64_t batches = 0;
    double shares = 0;
  };

  bool are_misses_common() const;
  bool has_floor() const;
  void adjust_share(bool is_log_slow);
  void end_second();

  // In this tick.
  std::uint64_t batches_ = 0;
  std::uint64_t misses_ = 0;
  std::int64_t syncs_ = 0;
  Duration sync_time_{};

  Second second_;
  std::uint64_t recent_load_ = 0;  // Batches and misses, halved at each tick.
  double waiting_ = 0;             // The part of the recent ticks at which someone waited.
  double usual_ = 0;               // Batches in a tick, without a restore.
  double left_by_misses_ = 0;      // The same, in the worst second that the pass was not to blame for.
  Duration usual_sync_{};

  double share_ = 1;
  std::size_t in_flight_ = 0;
  Instant counted_to_;
  double overdrawn_ = 0;  // By how long ranges have been in flight beyond the share, in microseconds.
};

}  // namespace regrow::node
