#pragma once

#include "node/base/memory_budget.hpp"
#include "node/btree/btree.hpp"
#include "node/buffer/page_cleaner.hpp"
#include "node/wal/log_space.hpp"

namespace regrow::node {

// The engine below transactions: the log's end, the pool and the trees. For one thread.
struct Storage {
  // `start` is the state at the log's end.
  Storage(const Tuning& sizes, const Checkpoint& start, Instant started = {})
      : tuning(sizes),
        log(start.lsn, tuning, fibers, work),
        log_space(tuning),
        index(start.index_chunks, start.page_count),
        pool(tuning.pool_pages),
        restore(tuning, index, work),
        loader(pool, index, restore, log, fibers, work),
        cleaner(pool, restore, log, work),
        editor(pool, index, log),
        space(loader, editor, index),
        tree(loader, editor, space),
        now(started) {}
  Storage(const Storage&) = delete;
  Storage& operator=(const Storage&) = delete;

  Tuning tuning;
  Work work;
  Fibers fibers;
  LogBuffer log;
  LogSpace log_space;
  RecoveryIndex index;
  BufferPool pool;
  RestoreManager restore;
  PageLoader loader;
  PageCleaner cleaner;
  PageEditor editor;
  SpaceMap space;
  BTree tree;

  MemoryBudget answers;
  ArchiveState archive;
  std::uint64_t archive_troubled_ticks = 0;  // For how long it has had a problem.
  std::uint64_t ticks = 0;
  Instant now;  // Only for reports, and for the pace of restore.
  // Fibers that wait for something slow and rare, and look again at each tick.
  std::vector<FiberId> waiting_for_tick;

  Fibers::Park next_tick() {
    waiting_for_tick.push_back(fibers.current());
    return fibers.park();
  }
};

}  // namespace regrow::node
