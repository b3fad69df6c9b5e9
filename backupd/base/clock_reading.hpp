#pragma once

#include "common/io/ports.hpp"

namespace regrow::backupd {

// The steady clock and the UTC clock, as of the event that is being handled. The writer actor owns the
// reading and renews it for each event, so the classes that borrow it need no clock of their own. UTC may be
// wrong or jump, so it only stamps backups and prompts new ones: nothing is deleted because of it.
class ClockReading {
 public:
  ClockReading(Instant now, UtcTime utc) : now_(now), utc_(utc) {}

  Instant now() const { return now_; }
  std::int64_t unix_ms() const {
    return std::chrono::ceil<std::chrono::milliseconds>(utc_.time_since_epoch()).count();
  }

 private:
  Instant now_;
  UtcTime utc_;
};

}  // namespace regrow::backupd
