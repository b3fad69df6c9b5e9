#pragma once

#include <map>
#include <memory>
#include <set>
#include <vector>

#include "archiver/log/workspace.hpp"
#include "archiver/runs/run_format.hpp"

namespace regrow::archiver {

// A database's archive as lookups see it. Safe from any thread. The last workspace may still grow, always by
// durable log.
struct ArchiveView {
  Identity identity;
  Origin origin;
  Lsn start;  // Of the oldest log. There may be holes after it.
  Lsn sorted_end;
  std::shared_ptr<const std::vector<RunInfo>> runs;  // In LSN order. Never null.
  std::vector<std::shared_ptr<const Workspace>> workspaces;
  std::set<Lsn> damaged_runs;  // By first LSN.
  Lsn began;                   // No log before it is missed.
  bool inherits = false;       // The log below the fork is the parent's.
  LogState idle_state;         // At the end, if there is no workspace.
  bool has_backlog = false;    // The archive goes on beyond end(): archiver/archive/backlog.hpp.

  Lsn end() const { return workspaces.empty() ? sorted_end : workspaces.back()->end(); }
};

using ArchiveViews = std::map<DatabaseId, ArchiveView>;

// A warning about a hole.
std::string lost_log_text(LsnRange lsns);
Failure unknown_database(DatabaseId database);
// R10.
Status check_epoch(Identity archive, Identity caller);

}  // namespace regrow::archiver
