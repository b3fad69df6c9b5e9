#pragma once

#include <memory>
#include <mutex>

#include "archiver/log/event_block.hpp"

namespace regrow::archiver {

// Builds the event blocks of one workspace as its log arrives. The workspace owns it. Only ingest's thread
// adds to it, and any thread may call blocks().
//
// Unlike the rest of a workspace, it needs a mutex. The last block grows in place, in a string that may move,
// while the history reader and the tail uploader want that block as it is now. To publish an immutable copy
// instead would cost every append up to 16 KiB of copying, for readers that come seldom. A reader holds the
// mutex only while it copies the last block and the list of the others, and page lookups never take it.
class EventLog {
 public:
  using Blocks = std::vector<std::shared_ptr<const EventBlock>>;

  EventLog(Lsn begin, const LogState& state) : open_(begin, state), state_bytes_(open_.contents.size()) {}

  // Adds the batch's records [first, last), which are whole groups, and advances `state` over them.
  void add(const Batch& batch, std::size_t first, std::size_t last, LogState& state);
  // Only for the thread that adds.
  std::size_t memory_bytes() const { return full_bytes_ + open_.contents.capacity(); }

  // A snapshot of the blocks, in LSN order. There is always at least one.
  Blocks blocks() const;

 private:
  void add_point(const Batch& batch, std::size_t first, std::size_t last, LogState& state);

  mutable std::mutex mutex_;  // Guards `full_` and `open_`.
  Blocks full_;
  EventBlock open_;
  std::size_t state_bytes_;  // The size of the LogState with which the open block begins.
  std::size_t full_bytes_ = 0;
  // Scratch space for add_point. These are members so that their memory is used again.
  std::vector<EventRecord> records_;
  std::vector<TouchedTransaction> touched_;
};

}  // namespace regrow::archiver
