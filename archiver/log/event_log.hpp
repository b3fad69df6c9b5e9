#pragma once

#include <memory>
#include <mutex>

#include "archiver/log/event_block.hpp"

namespace regrow::archiver {

// The event blocks of one workspace, made as its log arrives. One thread adds to it, and any may read it: a
// reader holds the lock only to copy the last block.
class EventLog {
 public:
  using Blocks = std::vector<std::shared_ptr<const EventBlock>>;

  EventLog(Lsn begin, const LogState& state) : open_(begin, state), state_bytes_(open_.contents.size()) {}

  // Adds the batch's records [first, last), which are whole groups, and advances `state` over them.
  void add(const Batch& batch, std::size_t first, std::size_t last, LogState& state);
  // For the thread that adds.
  std::size_t memory_bytes() const { return full_bytes_ + open_.contents.capacity(); }

  // In LSN order, and never none.
  Blocks blocks() const;

 private:
  void add_point(const Batch& batch, std::size_t first, std::size_t last, LogState& state);

  mutable std::mutex mutex_;
  Blocks full_;
  EventBlock open_;
  std::size_t state_bytes_;  // At the start of the open block.
  std::size_t full_bytes_ = 0;
  // These two are members only to keep their memory.
  std::vector<EventRecord> records_;
  std::vector<TouchedTransaction> touched_;
};

}  // namespace regrow::archiver
