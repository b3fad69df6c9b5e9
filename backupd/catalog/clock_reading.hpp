#pragma once

#include "common/io/ports.hpp"

namespace regrow::backupd {

// Both clocks, as of the event that is being handled. The system's clock may be wrong or jump, so it only
// stamps backups and prompts new ones. Nothing is deleted by it.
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
