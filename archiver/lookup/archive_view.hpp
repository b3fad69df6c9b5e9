#pragma once

#include <map>
#include <memory>
#include <set>
#include <vector>

#include "archiver/log/workspace.hpp"
#include "archiver/runs/run_format.hpp"

namespace regrow::archiver {

// A snapshot of one database's archive, for the readers. Ingest makes it, and each reader keeps its own copy.
// The last workspace may still grow, but only by durable log, so an append needs no new view.
struct ArchiveView {
  Identity identity;
  Origin origin;
  Lsn start;       // Where the oldest log begins. There may be holes after it.
  Lsn sorted_end;  // Where the runs end, and the workspaces begin.
  std::shared_ptr<const std::vector<RunInfo>> runs;  // In LSN order. Never null.
  std::vector<std::shared_ptr<const Workspace>> workspaces;
  std::set<Lsn> damaged_runs;  // By first LSN.
  Lsn began;                   // Log below this LSN was trimmed or never archived, so its absence is no hole.
  bool inherits = false;       // The log below the fork is the parent's.
  LogState idle_state;         // The state at end(), if there is no workspace.
  bool is_partial = false;     // The archive has log beyond end(): see archiver/baselines.

  Lsn end() const { return workspaces.empty() ? sorted_end : workspaces.back()->end(); }
};

using ArchiveViews = std::map<DatabaseId, ArchiveView>;

// The warning about a hole in an archive.
std::string lost_log_text(LsnRange lsns);
Failure unknown_database(DatabaseId database);
// R10, R11: gives wrong_identity unless the caller is in the archive's current epoch.
Status check_epoch(Identity archive, Identity caller);

}  // namespace regrow::archiver
