#pragma once

#include <map>
#include <set>
#include <vector>

#include "common/format/log_record.hpp"

namespace regrow::node {

// What it takes to roll a transaction back.
struct UndoState {
  // The LSN of the transaction's first record, which names the transaction in the log. 0 until it writes.
  Lsn first;
  RecordRef undo_next;
  std::vector<PageId> tables;  // The tables that it wrote, by their roots.
};

// The engine's state at one point in the log. It is saved once the log is durable that far and the device has
// synced every write that had finished by then. Log analysis carries it forward to the log's end.
struct Checkpoint {
  Lsn lsn;
  Lsn redo_from;               // No page on the device lacks a record below this.
  std::uint64_t clock_us = 0;  // The latest time of a commit or a mark.
  std::vector<UndoState> transactions;
  std::vector<PageId> dirty_pages;
  std::uint32_t page_count = 0;
  // The page recovery index, by chunk. A checkpoint to be saved has the chunks that changed; a loaded one has
  // all.
  std::map<std::uint32_t, std::vector<Lsn>> index_chunks;
  std::set<std::uint32_t> unsaved_chunks;  // The chunks that log analysis changed.

  std::uint64_t generation = 0;    // Of the data file that `missing` describes.
  std::vector<PageRange> missing;  // What restore has yet to write.
  std::uint32_t restores_completed = 0;

  // Restart needs no log below this.
  Lsn keep_from() const {
    Lsn oldest = std::min(lsn, redo_from);
    for (const UndoState& transaction : transactions) oldest = std::min(oldest, transaction.first);
    return oldest;
  }
};

}  // namespace regrow::node
