#pragma once

#include <deque>

#include "common/telemetry/report.hpp"
#include "node/txn/transactions.hpp"

namespace regrow::node {

// Holds the answers of committed transactions until all that they may have seen is durable.
class CommitQueue {
 public:
  struct Commit {
    CommitPoint point;
    Packet reply;
    std::uint64_t request = 0;
    std::uint64_t deadline = 0;  // A tick.
    bool wrote = false;
    std::optional<Instant> began;  // Of a client's own transaction.
  };

  explicit CommitQueue(Storage& storage) : storage_(storage) {}

  void push(Commit commit) { waiting_.push_back(std::move(commit)); }
  // For a transaction that wrote nothing, and saw only what is durable here. It waits for no stalled commit.
  void push_past_stalled(Commit commit);
  // The readers that wait may have seen a stalled commit. They are told to run again, when that can be known.
  void on_log_stalled();
  static Error stalled_read();
  void release();
  // Answers those whose deadline has passed.
  void expire();
  // Those that wait for the archiver are answered as at their deadline.
  void give_up_on_archiver();
  std::size_t size() const { return waiting_.size(); }
  const Histogram& durations() const { return durations_; }

 private:
  Storage& storage_;
  std::deque<Commit> waiting_;  // Their points never fall.
  Histogram durations_;
};

}  // namespace regrow::node
