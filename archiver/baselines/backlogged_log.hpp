#pragma once

// The paper compares its archiver with one that only copies the log: `archiver.mode = copy`. Such an archiver
// compresses each batch into the tail, and puts nothing into workspaces. Log that is only in the tail is the
// *backlog*. It is loaded into workspaces, and so sorted, only when a request needs it (backlog_loader.hpp).
//
// An archiver in `sorted` mode has a backlog only if it starts on a tail that exceeds its memory budget,
// because that tail was written in `copy` mode or for larger runs.

#include "archiver/archive/unsorted_log.hpp"
#include "archiver/tail/tail_reader.hpp"

namespace regrow::archiver {

// An UnsortedLog that may go on beyond its workspaces, in a backlog. The backlog is [range().end, end()).
// While there is one, all new log joins it, so that the workspaces stay unbroken. An Archive owns it, on
// ingest's thread.
class BackloggedLog final : public UnsortedLog {
 public:
  BackloggedLog(UnsortedLog log, ArchiverMode mode) : UnsortedLog(std::move(log)), mode_(mode) {}

  // The options under which archives get a BackloggedLog where they need one.
  static LogOptions options(const Settings::Archiver& settings);

  Lsn end() const override { return std::max(backlog_end_, range().end); }
  const LogState& state() const override { return has_backlog() ? backlog_state_ : UnsortedLog::state(); }
  Result<bool> matches(const Tail& tail, Lsn lsn, ByteView bytes) const override;
  TailWrite plan_write(const Tail& tail, const Batch& batch) const override;
  void add(const Batch& batch) override {
    adds_to_backlog() ? add_to_backlog(batch) : UnsortedLog::add(batch);
  }
  Status replay(Batch batch) override;

  // Gives about one slice of the backlog, from the batch that has `from` on.
  Result<LogBlocks> read(const Tail& tail, Lsn from) {
    return reader_.read(tail, {from, end()}, kSliceBytes);
  }
  // Moves the oldest part of the backlog into workspaces. There must be a backlog.
  Status load_some(const Tail& tail);

 private:
  bool has_backlog() const { return backlog_end_ > range().end; }
  bool adds_to_backlog() const { return has_backlog() || mode_ == ArchiverMode::copy; }
  void add_to_backlog(const Batch& batch);

  ArchiverMode mode_;
  Lsn backlog_end_;
  LogState backlog_state_;  // The state at `backlog_end_`.
  TailReader reader_;
};

}  // namespace regrow::archiver
