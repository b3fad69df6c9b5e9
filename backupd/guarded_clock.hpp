#pragma once

#include <algorithm>

#include "common/io/ports.hpp"

namespace regrow::backupd {

// Unix time in milliseconds, guarded against jumps of the system's clock. Beside that clock runs a second
// one, which follows it by running at half to twice the true speed. Backups are stamped with the later of the
// two and expire by the earlier, so no jump empties the retention window at a stroke.
class GuardedClock {
 public:
  GuardedClock(Instant now, UtcTime utc) : now_(now), utc_(utc), follower_(utc) {}

  void set(Instant now, UtcTime utc) {
    const Duration elapsed = now - std::exchange(now_, now);
    utc_ = utc;
    follower_ += std::clamp(utc - follower_, elapsed / 2, 2 * elapsed);
  }

  Instant now() const { return now_; }
  std::int64_t earlier_ms() const {
    return std::chrono::floor<Milliseconds>(std::min(utc_, follower_).time_since_epoch()).count();
  }
  std::int64_t later_ms() const {
    return std::chrono::ceil<Milliseconds>(std::max(utc_, follower_).time_since_epoch()).count();
  }

 private:
  using Milliseconds = std::chrono::milliseconds;

  Instant now_;
  UtcTime utc_;
  UtcTime follower_;
};

}  // namespace regrow::backupd
