#pragma once

#include <span>

#include "archiver/lookup/archive_view.hpp"

// A database's log as a whole. Below its fork, a clone's log is in the archives of its ancestors. Everything
// here points into the views that it was made from, and is valid only as long as those views are.
namespace regrow::archiver {

// An archive that holds some of a database's log. The database's own archive counts as one too.
struct Ancestor {
  const ArchiveView* archive = nullptr;
  Lsn until = Lsn::max();  // The fork. From here on, this archive's log is another history.
};

// The database itself, then each ancestor that has some of its log.
using Lineage = std::vector<Ancestor>;

Result<Lineage> lineage_of(const ArchiveViews& views, DatabaseId database);
// The ancestor in whose share of the log this LSN falls. Its archive may have lost or trimmed that log.
const Ancestor& owner_of(const Lineage& lineage, Lsn lsn);

// The log in one run or in one workspace. An archive with no workspace ends in an empty stretch that has
// neither.
struct Stretch {
  LsnRange lsns;  // Cut off at a fork.
  const ArchiveView* archive = nullptr;
  const RunInfo* run = nullptr;
  const Workspace* workspace = nullptr;

  bool is_damaged() const { return run != nullptr && archive->damaged_runs.contains(run->lsns.begin); }
};

// The lineage's stretches in LSN order; there is always at least one. There may be holes between them. If a
// clone's own archive has been trimmed past its fork, its ancestors are left out.
std::vector<Stretch> stretches_of(const Lineage& lineage);
// The ranges in which the log is sound and unbroken, in order.
std::vector<LsnRange> unbroken_ranges(std::span<const Stretch> stretches);

}  // namespace regrow::archiver
