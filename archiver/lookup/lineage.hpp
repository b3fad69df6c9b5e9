#pragma once

#include <span>

#include "archiver/tail/archive_view.hpp"

// A database's log as a whole: a clone's goes on, below its fork, in the archives of its ancestors. All of
// this points into the views that it is made from.
namespace regrow::archiver {

struct Ancestor {
  const ArchiveView* archive = nullptr;
  Lsn until = Lsn::max();  // Its log from here on is another history.
};

// The database itself, then each ancestor that has some of its log.
using Lineage = std::vector<Ancestor>;

Result<Lineage> lineage_of(const ArchiveViews& views, DatabaseId database);
// The one that has this LSN, if any has.
const Ancestor& owner_of(const Lineage& lineage, Lsn lsn);

// The log in one run or one workspace. With neither, it is the end of an archive that has no workspace.
struct Stretch {
  LsnRange lsns;  // Cut off at a fork.
  const ArchiveView* archive = nullptr;
  const RunInfo* run = nullptr;
  const Workspace* workspace = nullptr;

  bool is_damaged() const { return run != nullptr && archive->damaged_runs.contains(run->lsns.begin); }
};

// In LSN order, and never none. There may be holes between them. They end where a clone was trimmed.
std::vector<Stretch> stretches_of(const Lineage& lineage);
// The ranges in which the log is sound and unbroken, in order.
std::vector<LsnRange> unbroken_ranges(std::span<const Stretch> stretches);

}  // namespace regrow::archiver
