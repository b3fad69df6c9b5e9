#pragma once

#include <cstdint>
#include <optional>

#include "common/io/ports.hpp"

namespace regrow::sim {

// One machine's two clocks, as functions of the world's time. Ports::now runs through a suspend, and the
// actors' timers do not. Both drift alike, and neither goes back. A Process owns it.
class LocalClock {
 public:
  Instant now(Instant world) const { return local_base_ + (world - world_base_) * rate_ / kMillion; }
  Instant timer_time(Instant world) const { return suspended_at_.value_or(now(world)) - slept_; }
  // The world's time by which `timer` is due. The clock must not be suspended.
  Instant when_due(Instant timer) const {
    return world_base_ + ((timer + slept_ - local_base_) * kMillion + Duration(rate_ - 1)) / rate_;
  }
  bool is_suspended() const { return suspended_at_.has_value(); }

  void set_drift(Instant world, std::int64_t parts_per_million) {
    local_base_ = now(world);
    world_base_ = world;
    rate_ = kMillion + parts_per_million;
  }
  void suspend(Instant world) { suspended_at_ = suspended_at_.value_or(now(world)); }
  void resume(Instant world) {
    slept_ += now(world) - suspended_at_.value_or(now(world));
    suspended_at_.reset();
  }

 private:
  static constexpr std::int64_t kMillion = 1'000'000;

  Instant world_base_;  // The two bases are one moment.
  Instant local_base_;
  std::int64_t rate_ = kMillion;
  std::optional<Instant> suspended_at_;
  Duration slept_{0};
};

}  // namespace regrow::sim
