#include "node/restart/checkpointer.hpp"

#include "common/telemetry/log.hpp"

namespace regrow::node {
namespace {

constexpr std::uint64_t kMostTicksBetween = ticks_in(std::chrono::seconds(2));
// A crash loses a restore's progress since the last checkpoint. With the time to save one, that is a second.
constexpr std::uint64_t kMostTicksBetweenInRestore = ticks_in(std::chrono::milliseconds(750));

}  // namespace

Checkpointer::Checkpointer(const Parts& parts, const Checkpoint& start, Lsn saved_keep_from)
    : parts_(parts),
      restores_completed_(start.restores_completed),
      stale_from_(start.redo_from),
      keep_from_(saved_keep_from) {
  for (const std::uint32_t chunk : start.unsaved_chunks) parts.index.mark_unsaved(chunk);
}

void Checkpointer::set_device(Generation generation) {
  generation_ = generation;
  if (stage_ == Stage::awaiting_log || stage_ == Stage::syncing) give_up();
}

void Checkpointer::give_up() {
  for (const auto& chunk : current_->index_chunks) parts_.index.mark_unsaved(chunk.first);
  current_.reset();
  stage_ = Stage::idle;
  last_was_clean_ = false;
}

void Checkpointer::take() {
  REGROW_ASSERT(stage_ == Stage::idle);
  current_ = std::make_shared<Checkpoint>();
  Checkpoint& checkpoint = *current_;
  checkpoint.lsn = checkpoint.redo_from = parts_.log.end();
  checkpoint.clock_us = parts_.transactions.clock_us();
  checkpoint.transactions = parts_.transactions.undo_states();
  checkpoint.page_count = parts_.index.page_count();
  checkpoint.index_chunks = parts_.index.take_changes();

  const std::set<PageId>& stale = parts_.loader.stale();
  checkpoint.dirty_pages.assign(stale.begin(), stale.end());
  if (!stale.empty()) checkpoint.redo_from = stale_from_;
  for (const Frame& frame : parts_.pool.frames()) {
    if (!frame.is_dirty() && !frame.writing) continue;
    checkpoint.dirty_pages.push_back(frame.page);
    checkpoint.redo_from =
        std::min(checkpoint.redo_from, frame.writing ? frame.writing_since : frame.dirty_since);
  }

  const SegmentMap& map = parts_.restore.map();
  checkpoint.generation = generation_.value;
  checkpoint.missing = map.missing_ranges(map.all_pages());
  checkpoint.restores_completed = restores_completed_ + (ends_restore() ? 1 : 0);

  parts_.log.want_durable(checkpoint.lsn);
  stage_ = Stage::awaiting_log;
  requested_ = false;
  last_lsn_ = checkpoint.lsn;
  last_tick_ = parts_.clock.ticks;
  last_was_clean_ = checkpoint.dirty_pages.empty() && checkpoint.missing.empty();
}

void Checkpointer::advance() {
  const bool has_grown = parts_.log.end() - last_lsn_ >= parts_.tuning.checkpoint_bytes;
  if (stage_ == Stage::idle && !has_failed_ && (requested_ || ends_restore() || has_grown)) take();
  if (stage_ != Stage::awaiting_log || parts_.log.durable() < current_->lsn) return;
  stage_ = Stage::syncing;
  if (generation_ == Generation{}) return on_synced();
  parts_.work.sync_device = true;
}

void Checkpointer::on_synced() {
  REGROW_ASSERT(stage_ == Stage::syncing);
  stage_ = Stage::saving;
  parts_.work.checkpoint = SaveCheckpoint{current_};
}

void Checkpointer::on(const CheckpointSaved& saved) {
  REGROW_ASSERT(stage_ == Stage::saving);
  has_failed_ = !saved.outcome;
  if (has_failed_) return give_up();
  REGROW_ASSERT(current_->lsn <= parts_.log.durable());  // R1
  keep_from_ = current_->keep_from();
  if (std::exchange(restores_completed_, current_->restores_completed) < current_->restores_completed &&
      current_->generation == generation_.value) {
    parts_.restore.finish();
    log::info("restore is complete");
  }
  current_.reset();
  stage_ = Stage::idle;
}

void Checkpointer::on_tick(bool log_is_tight) {
  const bool is_current = last_was_clean_ && last_lsn_ == parts_.log.end() &&
                          !parts_.restore.is_restoring() && parts_.pool.dirty_count() == 0;
  const bool makes_progress = parts_.restore.is_restoring() && parts_.restore.can_write() && !has_failed_;
  const std::uint64_t interval = makes_progress ? kMostTicksBetweenInRestore : kMostTicksBetween;
  const bool is_due = parts_.clock.ticks - last_tick_ >= interval || (log_is_tight && !has_failed_);
  if (stage_ == Stage::idle && is_due && (requested_ || !is_current)) take();
}

}  // namespace regrow::node
