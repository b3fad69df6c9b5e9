#pragma once

#include <deque>
#include <map>

#include "common/format/log_record.hpp"
#include "node/base/fibers.hpp"
#include "node/base/tuning.hpp"
#include "node/base/work.hpp"

namespace regrow::node {

// The end of the log, in memory. Records gather here while the writer syncs the batch before, which is what
// groups commits.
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
  // Hands the writer a batch, if it is idle and one is due. Never called inside a group.
  void flush();
  void on_written(Lsn durable);

  // Waits while the writer is too far behind.
  bool try_reserve();

  // An earlier record, from memory or else from disk. It is valid until the next append or wait.
  bool try_read(RecordRef wanted, LogRecord& record);
  void on_read(LogRead& read);
  // Visits the records that are in memory, in order. All that are not durable are among them.
  void for_each_recent(const std::function<void(const LogRecord&)>& visit) const;
  // Frees what try_read keeps for a fiber.
  void forget(FiberId fiber) {
    if (windows_.erase(fiber) > 0) fibers_.wake_all(waiting_for_room_);
  }

 private:
  // A stretch of log that one fiber asked for. Rollback reads backwards, so it ends just past the record.
  struct Window {
    Lsn wanted;
    Lsn start;
    std::optional<Bytes> bytes;
  };

  std::uint64_t recent_limit_;
  Fibers& fibers_;
  Work& work_;

  Bytes open_;
  Lsn open_start_;
  Lsn durable_;
  Lsn wanted_;
  bool ship_now_ = false;
  std::deque<LogBatch> recent_;
  std::map<FiberId, Window> windows_;
  std::vector<FiberId> waiting_for_room_;
};

}  // namespace regrow::node
