#pragma once

#include <functional>

#include "archiver/log/limits.hpp"
#include "archiver/lookup/index_cache.hpp"
#include "archiver/lookup/lineage.hpp"

namespace regrow::archiver {

// What a node needs in order to begin at a point, after a takeover or as a clone: the state at `lsns.end`.
// The log is unbroken over `lsns`.
struct Handover {
  LsnRange lsns;
  LogState state;
};

// Answers questions about a database's past from the chapters of its runs, and the events of its workspaces.
// It never reads page blocks. The history worker owns it, on its own thread. The store must outlive it.
class HistoryReader {
 public:
  explicit HistoryReader(FileStore& store) : store_(store), directories_(store, kDirectoryCacheBytes) {}

  Result<Handover> locate(const Lineage& lineage, const Locate& request);
  // Gives the state with which a clone begins. Fails if the clone cannot begin at its origin's fork.
  Result<Handover> locate_fork(const ArchiveViews& views, DatabaseId clone, const Origin& origin);
  Result<History> history(const Lineage& lineage, const HistoryQuery& query);
  Result<std::vector<std::uint32_t>> changed_pages(const Lineage& lineage, LsnRange lsns);
  Result<CommitsFound> find_commits(const Lineage& lineage, CommitSearch search);

  // Gives, once, the run that an earlier question found missing or damaged.
  std::optional<RunInfo> take_damaged_run() { return std::exchange(damaged_run_, std::nullopt); }
  // The run is gone for good.
  void forget(const RunInfo& run) { directories_.forget(run); }

 private:
  // Describes a walk through the event blocks that begin below `before`, newest first. A block is read and
  // visited only if `wants` accepts the block's summary.
  struct Walk {
    Lsn before;
    std::function<bool(const EventSummary&)> wants;  // Also asked of whole chapters.
    std::function<Result<bool>(ByteView)> visit;     // Gives true to stop.
    Lsn after;                                       // Blocks that end below this are left out.
  };
  // The newest event that matches a time or a mark.
  struct Found {
    std::optional<Event> event;
    bool is_sure = true;  // No lost log can have held a later match.
  };

  // Each gives whether the walk was stopped.
  Result<bool> walk(const Stretch& stretch, const Walk& how);
  Result<bool> walk_run(const RunInfo& run, const Walk& how);

  Result<Found> find_newest(std::span<const Stretch> stretches, const Locate& request);
  // These turn a request into an LSN. `locate` then takes the last point at or below that LSN.
  Result<Lsn> resolve(std::span<const Stretch> stretches, const Locate& request);
  Result<Lsn> resolve_from(std::span<const Stretch> stretches, Lsn from);
  Result<Lsn> resolve_time(std::span<const Stretch> stretches, const Found& found, std::uint64_t unix_us);
  // The stretch's last point at or below `limit`.
  Result<Point> point_in(const Stretch& stretch, Lsn limit);
  Status add_changes(const RunInfo& run, LsnRange lsns, std::set<std::uint32_t>& numbers);

  FileStore& store_;
  IndexCache directories_;
  std::optional<RunInfo> damaged_run_;
};

}  // namespace regrow::archiver
