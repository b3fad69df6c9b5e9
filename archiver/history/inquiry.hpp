#pragma once

#include <functional>

#include "archiver/log/limits.hpp"
#include "archiver/lookup/index_cache.hpp"
#include "archiver/lookup/lineage.hpp"

namespace regrow::archiver {

// The state at `lsns.end`. The log is unbroken over `lsns`.
struct Handover {
  LsnRange lsns;
  LogState state;
};

// Answers questions about a database's past from the chapters of its runs, and the events of its workspaces.
// It never reads page blocks. For one thread. The store must outlive it.
class Inquiry {
 public:
  explicit Inquiry(FileStore& store) : store_(store), directories_(store, kDirectoryCacheBytes) {}

  Result<Handover> locate(const Lineage& lineage, const Locate& request);
  // The state with which a clone begins, if it can begin there.
  Result<Handover> locate_fork(const ArchiveViews& views, DatabaseId clone, const Origin& origin);
  Result<History> history(const Lineage& lineage, const HistoryQuery& query);
  Result<std::vector<std::uint32_t>> changed_pages(const Lineage& lineage, LsnRange lsns);
  Result<CommitsFound> find_commits(const Lineage& lineage, CommitSearch search);

  // The run that a call since the last of these found missing or damaged, if one did.
  std::optional<RunInfo> take_damaged_run() { return std::exchange(damaged_run_, std::nullopt); }
  // The run is gone for good.
  void forget(const RunInfo& run) { directories_.forget(run); }

 private:
  // Goes through the event blocks that begin below `before`, newest first, and reads those that it wants.
  struct Walk {
    Lsn before;
    std::function<bool(const EventSummary&)> wants;  // Also asked of whole chapters.
    std::function<Result<bool>(ByteView)> visit;     // Gives true to stop.
    Lsn after;                                       // Blocks that end below this are left out.
  };
  struct Found {
    std::optional<Event> event;
    bool is_sure = true;  // No lost log can have held a later match.
  };

  // Each gives whether the walk was stopped.
  Result<bool> walk(const Stretch& stretch, const Walk& how);
  Result<bool> walk_run(const RunInfo& run, const Walk& how);

  Result<Found> find_newest(std::span<const Stretch> stretches, const Locate& request);
  Result<Lsn> resolve(std::span<const Stretch> stretches, const Locate& request);
  Result<Lsn> resolve_from(std::span<const Stretch> stretches, Lsn from);
  Result<Lsn> resolve_time(std::span<const Stretch> stretches, const Found& found, std::uint64_t unix_us);
  Result<Point> point_in(const Stretch& stretch, Lsn limit);
  Status add_changes(const RunInfo& run, LsnRange lsns, std::set<std::uint32_t>& numbers);
  template <class T>
  Result<T> noting_damage(const RunInfo& run, Result<T> read);

  FileStore& store_;
  IndexCache directories_;
  std::optional<RunInfo> damaged_run_;
};

}  // namespace regrow::archiver
