#pragma once

#include <deque>
#include <map>

#include "common/format/log_record.hpp"
#include "node/base/fibers.hpp"
#include "node/base/tuning.hpp"
#include "node/base/work.hpp"

namespace regrow::node {

// The end of the log, in memory. Records gather here while the writer syncs the batch before, which is what
// groups commits. The Engine owns the buffer.
//
// At most one batch is with the writer, and a batch never ends inside an atomic group (R2). All log from
// durable() on is in memory, and so is some durable log, from which most rollbacks are served.
class LogBuffer {
 public:
  // The log on disk is durable, and ends at `end`.
  LogBuffer(Lsn end, const Tuning& tuning, Fibers& fibers, Work& work);

  Lsn end() const { return open_start_ + open_.size(); }
  Lsn durable() const { return durable_; }

  // Sets the record's LSN, and appends it.
  void append(LogRecord& record);

  void want_durable(Lsn lsn) { wanted_ = std::max(wanted_, lsn); }
  // The next batch is shipped without the usual pause.
  void want_archived() { ship_now_ = true; }
  // Hands the writer a batch, if the writer is idle and a batch is due. Never called inside a group.
  void flush();
  void on_written(Lsn durable);
  // Asks for all log to be written, so that none stays in memory for longer than a tick.
  void on_tick();
  // For how long the writer has had log to write, and has not answered.
  std::uint64_t silent_ticks() const { return silent_ticks_; }

  // Waits while the writer is too far behind.
  bool try_reserve();

  // Gives an earlier record, from memory or else from disk. The record's views last until the next append or
  // wait.
  bool try_read(RecordRef wanted, LogRecord& record);
  void on_read(LogRead& read);
  // Visits the records that are in memory, in order. They include every record that is not durable.
  void for_each_recent(const std::function<void(const LogRecord&)>& visit) const;
  // Frees what try_read keeps for a fiber.
  void forget(FiberId fiber) {
    if (windows_.erase(fiber) > 0) fibers_.wake_all(waiting_for_room_);
  }

 private:
  // A part of the log that one fiber asked for. Rollback reads backwards, so a window ends just past the
  // wanted record.
  struct Window {
    Lsn wanted;
    Lsn start;
    std::optional<Bytes> bytes;
  };

  std::uint64_t recent_limit_;
  Fibers& fibers_;
  Work& work_;

  Bytes open_;  // The records that are in no batch yet.
  Lsn open_start_;
  Lsn durable_;
  Lsn wanted_;
  bool ship_now_ = false;
  bool is_in_group_ = false;  // The last record's group goes on.
  std::uint64_t silent_ticks_ = 0;
  std::deque<LogBatch> recent_;
  std::map<FiberId, Window> windows_;
  std::vector<FiberId> waiting_for_room_;
};

}  // namespace regrow::node
