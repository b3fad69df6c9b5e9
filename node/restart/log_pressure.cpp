#include "node/restart/log_pressure.hpp"

namespace regrow::node {

const Transaction* LogPressure::on_tick() {
  // An idle node writes its dirty pages, so that its next restart has nothing to redo.
  const Lsn end = parts_.log.end();
  quiet_ticks_ = std::exchange(end_at_last_tick_, end) == end ? quiet_ticks_ + 1 : 0;
  if (quiet_ticks_ >= kTicksPerSecond) hurry();

  // Writing pages frees no log that the archiver has yet to take.
  const Lsn needed_from = parts_.checkpointer.keep_from();
  const bool is_full = parts_.transactions.is_log_full();
  const bool is_tight =
      (is_full || parts_.space.used() > parts_.space.limit() / 2) && needed_from <= parts_.archive.durable;
  if (is_tight && hurry_before_ <= needed_from + 1) hurry();
  parts_.checkpointer.on_tick(is_tight);
  trim_if_due(is_tight);

  // A transaction is to blame only once all the log before its first record is gone.
  if (!is_full || !is_tight || is_trimming_ || trimmed_to_ < needed_from) return nullptr;
  const Transaction* oldest = parts_.transactions.oldest_writer();
  return oldest != nullptr && oldest->undo.first == needed_from ? oldest : nullptr;
}

void LogPressure::trim_if_due(bool is_tight) {
  constexpr std::uint64_t kTicksBetweenTrims = 4;
  // R4: log goes only when both the last checkpoint and the archiver let it go.
  const Lsn keep_from = std::min(parts_.checkpointer.keep_from(), parts_.archive.durable);
  // A trim also makes log files ready. One is due each second in any case, since the last may have failed.
  const bool is_due = keep_from > trimmed_to_ || parts_.space.used() != used_at_trim_ ||
                      parts_.space.disk_full() || parts_.clock.ticks % kTicksPerSecond == 0;
  if (is_trimming_ || !is_due || (!is_tight && parts_.clock.ticks % kTicksBetweenTrims != 0)) return;
  is_trimming_ = true;
  trimmed_to_ = keep_from;
  used_at_trim_ = parts_.space.used();
  parts_.work.trim = TrimLog{keep_from};
}

Lsn LogPressure::clean_before() const {
  const Lsn end = parts_.log.end();
  return std::max(hurry_before_, Lsn{end.value - std::min(end.value, parts_.tuning.dirty_age_bytes)});
}

}  // namespace regrow::node
