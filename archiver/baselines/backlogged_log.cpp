#include "archiver/baselines/backlogged_log.hpp"

#include "archiver/log/limits.hpp"

namespace regrow::archiver {

LogOptions BackloggedLog::options(const Settings::Archiver& settings) {
  return {settings.run_size, [mode = settings.mode](std::unique_ptr<UnsortedLog>& log) {
            const bool is_needed =
                mode == ArchiverMode::copy || log->range().size() >= workspace_budget_bytes(log->run_size());
            if (is_needed && dynamic_cast<BackloggedLog*>(log.get()) == nullptr)
              log = std::make_unique<BackloggedLog>(std::move(*log), mode);
          }};
}

Result<bool> BackloggedLog::matches(const Tail& tail, Lsn lsn, ByteView bytes) const {
  REGROW_LET(is_same, UnsortedLog::matches(tail, lsn, bytes));
  return is_same ? tail.matches({range().end, end()}, lsn, bytes) : false;
}

UnsortedLog::TailWrite BackloggedLog::plan_write(const Tail& tail, const Batch& batch) const {
  if (!adds_to_backlog()) return UnsortedLog::plan_write(tail, batch);
  return {!tail.needs_new_file() && end() - tail.files().back() >= run_size(),
          mode_ == ArchiverMode::copy ? Codec::lz4 : Codec::none};
}

// A batch that begins in a run's log must still advance the state of the workspaces, so the backlog begins
// after it.
Status BackloggedLog::replay(Batch batch) {
  if (batch.lsn != end()) return UnsortedLog::replay(std::move(batch));
  add_to_backlog(batch);
  return {};
}

void BackloggedLog::add_to_backlog(const Batch& batch) {
  REGROW_ASSERT(batch.lsn == end());
  if (!has_backlog()) {
    backlog_state_ = UnsortedLog::state();
    reader_ = {};
    raise_version();
  }
  backlog_state_.advance(batch.records);
  backlog_end_ = batch.end();
}

Status BackloggedLog::load_some(const Tail& tail) {
  REGROW_LET(blocks, reader_.read(tail, {range().end, end()}, std::min(kSliceBytes, run_size())));
  REGROW_LET(log, blocks.unpack(tail.database()));
  REGROW_LET(batch, Batch::parse(blocks.lsns.begin, log));
  REGROW_TRY(batch.drop_before(range().end));
  UnsortedLog::add(batch);
  if (!has_backlog()) raise_version();
  return {};
}

}  // namespace regrow::archiver
