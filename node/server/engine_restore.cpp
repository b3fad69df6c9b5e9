#include "node/server/engine.hpp"

namespace regrow::node {

void Engine::begin_restore(const std::vector<PageRange>& missing) {
  storage_.restore.begin(missing, storage_.log.durable());
  checkpointer_.begin_restore();
  pace_.begin_restore();
  if (storage_.restore.lends_pool()) begin_aries_attempt();
}

void Engine::begin_aries_attempt() {
  aries_.emplace(storage_.pool, storage_.index, storage_.restore, storage_.work, storage_.log.end());
}

void Engine::advance_restore() {
  if (aries_) {
    aries_->advance(storage_.archive.durable);
    if (!storage_.restore.lends_pool()) aries_.reset();
    return;
  }
  if (is_offline()) return storage_.restore.schedule(false);
  if (storage_.loader.is_rebuilding()) last_demand_tick_ = storage_.ticks;
  const SegmentMap& map = storage_.restore.map();
  if (map.is_complete() || !pace_.try_begin(storage_.now, !map.claims().empty())) return;
  // A copy costs a fraction of a rebuild, but only a rebuild shows that backup and archive are whole. So an
  // idle node rebuilds all.
  if (pace_.is_busy())
    return storage_.restore.schedule(true,
                                     [&](PageRange pages) { return storage_.cleaner.try_restore(pages); });
  storage_.restore.schedule(last_demand_tick_ && storage_.ticks - *last_demand_tick_ < 2);
}

void Engine::retry_restore() {
  storage_.restore.retry();
  if (aries_ && aries_->has_failed()) begin_aries_attempt();
}

void Engine::on(Rebuilt& rebuilt) {
  if (rebuilt.request.urgent) {
    rebuild_silent_ticks_ = 0;
    return storage_.loader.on_rebuilt(rebuilt);
  }
  if (aries_) return aries_->on(rebuilt);
  storage_.restore.on_rebuilt(rebuilt, [&](PageId page) {
    const Frame* frame = storage_.pool.find(page);
    return frame != nullptr && frame->writing;
  });
}

void Engine::on(LogScanned& scanned) {
  if (aries_) aries_->on(scanned);
}

void Engine::on(PagesRead& read) {
  if (aries_ && !read.request.verify_only) return aries_->on(read);
  storage_.loader.on(read);
}

void Engine::on(const PagesWritten& written) {
  if (aries_) return aries_->on(written);
  storage_.restore.on_written(written);
  storage_.cleaner.on_written(written);
}

void Engine::on(const CheckpointSaved& saved) {
  const bool was_offline = is_offline();
  jobs_.note("the node cannot save a checkpoint, so its log grows", saved.outcome);
  checkpointer_.on(saved);
  if (was_offline && !is_offline()) storage_.fibers.wake_all(storage_.waiting_for_tick);
}

}  // namespace regrow::node
