#include "node/restart/checkpointer.hpp"

#include "common/telemetry/log.hpp"

namespace regrow::node {
namespace {

constexpr std::uint64_t kMostTicksBetween = ticks_in(std::chrono::seconds(2));
constexpr std::uint64_t kTicksBetweenTrims = 4;
// Even if nothing has changed, since the last trim may have failed.
constexpr std::uint64_t kMostTicksBetweenTrims = 5 * kTicksBetweenTrims;

}  // namespace

Checkpointer::Checkpointer(Storage& storage, Transactions& transactions, const Checkpoint& start,
                           Lsn saved_keep_from)
    : storage_(storage),
      transactions_(transactions),
      restores_completed_(start.restores_completed),
      stale_from_(start.redo_from),
      keep_from_(saved_keep_from) {
  for (const std::uint32_t chunk : start.unsaved_chunks) storage.index.mark_unsaved(chunk);
}

void Checkpointer::set_device(Generation generation) {
  generation_ = generation;
  if (stage_ == Stage::awaiting_log || stage_ == Stage::syncing) give_up();
}

void Checkpointer::give_up() {
  for (const auto& chunk : current_->index_chunks) storage_.index.mark_unsaved(chunk.first);
  current_.reset();
  stage_ = Stage::idle;
  last_was_clean_ = false;
}

void Checkpointer::take() {
  current_ = std::make_shared<Checkpoint>();
  Checkpoint& checkpoint = *current_;
  checkpoint.lsn = checkpoint.redo_from = storage_.log.end();
  checkpoint.clock_us = transactions_.clock_us();
  checkpoint.transactions = transactions_.undo_states();
  checkpoint.page_count = storage_.index.page_count();
  checkpoint.index_chunks = storage_.index.take_changes();

  const std::set<PageId>& stale = storage_.loader.stale();
  checkpoint.dirty_pages.assign(stale.begin(), stale.end());
  if (!stale.empty()) checkpoint.redo_from = stale_from_;
  for (const Frame& frame : storage_.pool.frames()) {
    if (!frame.is_dirty() && !frame.writing) continue;
    checkpoint.dirty_pages.push_back(frame.page);
    checkpoint.redo_from =
        std::min(checkpoint.redo_from, frame.writing ? frame.writing_since : frame.dirty_since);
  }

  const SegmentMap& map = storage_.restore.map();
  checkpoint.generation = generation_.value;
  checkpoint.missing = map.missing_ranges(map.all_pages());
  checkpoint.restores_completed = restores_completed_ + (ends_restore() ? 1 : 0);

  storage_.log.want_durable(checkpoint.lsn);
  stage_ = Stage::awaiting_log;
  requested_ = false;
  last_lsn_ = checkpoint.lsn;
  last_tick_ = storage_.ticks;
  last_was_clean_ = checkpoint.dirty_pages.empty() && checkpoint.missing.empty();
}

void Checkpointer::advance() {
  if (stage_ == Stage::idle && !problem_ &&
      (requested_ || ends_restore() || storage_.log.end() - last_lsn_ >= storage_.tuning.checkpoint_bytes)) {
    take();
  }
  if (stage_ != Stage::awaiting_log || storage_.log.durable() < current_->lsn) return;
  stage_ = Stage::syncing;
  if (generation_ == Generation{}) return on_synced();
  storage_.work.sync_device = true;
}

void Checkpointer::on_synced() {
  REGROW_ASSERT(stage_ == Stage::syncing);
  stage_ = Stage::saving;
  storage_.work.checkpoint = SaveCheckpoint{current_};
}

void Checkpointer::on(const CheckpointSaved& saved) {
  if (!saved.outcome) {
    problem_ = saved.outcome.error();
    return give_up();
  }
  problem_.reset();
  keep_from_ = current_->keep_from();
  if (std::exchange(restores_completed_, current_->restores_completed) < current_->restores_completed &&
      current_->generation == generation_.value) {
    restoring_ = false;
    log::info("restore is complete");
  }
  current_.reset();
  stage_ = Stage::idle;
}

void Checkpointer::on_tick(bool log_is_tight) {
  const bool is_current =
      last_was_clean_ && last_lsn_ == storage_.log.end() && !restoring_ && storage_.pool.dirty_count() == 0;
  const bool is_due = storage_.ticks - last_tick_ >= kMostTicksBetween || (log_is_tight && !problem_);
  if (stage_ == Stage::idle && is_due && (requested_ || !is_current)) take();

  const Lsn keep_from = std::min(keep_from_, storage_.archive.durable);
  const bool is_trim_due = keep_from > trimmed_to_ || storage_.log_space.used() != used_at_trim_ ||
                           storage_.log_space.disk_full() || storage_.ticks % kMostTicksBetweenTrims == 0;
  if (trimming_ || !is_trim_due || (!log_is_tight && storage_.ticks % kTicksBetweenTrims != 0)) return;
  trimming_ = true;
  trimmed_to_ = keep_from;
  used_at_trim_ = storage_.log_space.used();
  storage_.work.trim = TrimLog{keep_from};
}

}  // namespace regrow::node
