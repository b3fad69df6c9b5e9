#include "node/buffer/restore_driver.hpp"

namespace regrow::node {

void RestoreDriver::advance() {
  RestoreManager& restore = parts_.restore;
  if (parts_.loader.is_rebuilding()) last_demand_tick_ = parts_.clock.ticks;
  const SegmentMap& map = restore.map();
  if (map.is_complete() || !restore.pace().try_begin(parts_.clock.now, !map.in_flight().empty())) return;
  // A copy from the pool costs a fraction of a rebuild, but only a rebuild shows that backup and archive are
  // whole. So only a busy node copies.
  if (restore.pace().is_busy())
    return restore.schedule(true, [&](PageRange pages) { return parts_.cleaner.try_restore(pages); });
  restore.schedule(last_demand_tick_ && parts_.clock.ticks - *last_demand_tick_ < 2);
}

void RestoreDriver::retry() {
  parts_.restore.retry();
  // While pages cannot be rebuilt, the pool may have the only copies of some.
  if (parts_.restore.problem()) parts_.cleaner.save_missing();
}

void RestoreDriver::on(Rebuilt& rebuilt) {
  if (rebuilt.request.urgent) return parts_.loader.on_rebuilt(rebuilt);
  parts_.restore.on_rebuilt(rebuilt, [&](PageId page) {
    const Frame* frame = parts_.pool.find(page);
    return frame != nullptr && frame->writing;
  });
}

void RestoreDriver::on(const PagesWritten& written) {
  parts_.restore.on_written(written);
  parts_.cleaner.on_written(written);
}

}  // namespace regrow::node
