#pragma once

#include <map>
#include <optional>

#include "archiver/archive/archive.hpp"
#include "archiver/archive/drops.hpp"

namespace regrow::archiver {

// A run that is waiting to be written. It may go to another thread.
struct RunJob {
  Identity identity;
  Origin origin;
  std::shared_ptr<const Workspace> workspace;

  // Sorts, publishes and registers it. After a failure it may be called again.
  Result<RunInfo> perform(const ArchiveFolder& folder) const;
};

// Files that no archive needs any more. They may go once no reader has an older view.
struct Garbage {
  std::vector<RunInfo> runs;
  std::vector<DatabaseId> databases;

  bool empty() const { return runs.empty() && databases.empty(); }
  // Keeps only what could not be removed, and then gives the last failure.
  Status remove(const ArchiveFolder& folder);
};

// The archives of all databases, with one memory budget for their workspaces. It writes the tail itself, and
// hands out the slow work: writing and merging runs, and removing files. For one thread.
class ArchiveSet {
 public:
  // On a read-only disk the archives are served as they are: every change is refused, and no work handed out.
  static Result<ArchiveSet> recover(std::shared_ptr<const ArchiveFolder> folder, std::uint64_t run_size);
  // Notes whether the disk takes changes. If it did not at the start and does now, this recovers the archives
  // again, and gives true. After an error the archiver must stop.
  Result<bool> review_disk();

  // Each returns the end of the durable log.
  Result<Lsn> attach(Identity identity, const Attach& attach);
  Result<Lsn> append(Identity identity, const Append& append);
  Result<Handover> take_over(Identity identity, const TakeOver& request);
  Result<Lsn> trim(Identity identity, Lsn lsn);
  // `at_fork` is what Inquiry::locate_fork gave.
  Status fork(Identity identity, const Origin& origin, const LogState& at_fork);
  Status drop(DatabaseId database);
  // Gives not_found or wrong_identity (R10).
  Result<Archive*> find(Identity identity);
  // Null if there is none.
  Archive* find_any_epoch(DatabaseId database);

  // An archive with a backlog although the mode is to sort, other than these. Null if there is none.
  Archive* next_unwanted_backlog(const std::set<DatabaseId>& except);
  // Needs room, as an append does.
  Status load_backlog(Archive& archive);

  // While false, appends must wait. There is then always a job that makes room.
  bool has_room() const;
  // More waits than the job that is being done.
  bool is_sorting_behind() const;
  std::size_t memory_bytes() const;
  // Ends a database's next run here, before it has its full size.
  void seal(DatabaseId database) { archives_.at(database).seal(); }
  void seal_lingering() {
    if (!may_change_) return;
    for (auto& [database, archive] : archives_) archive.seal_lingering();
  }

  // Databases take turns. A job is offered until its run is added, so do one at a time.
  std::optional<RunJob> next_job() const;
  void add_run(const RunInfo& run);
  // The same goes for merges. One whose inputs are no longer all there may be given up.
  std::optional<MergeJob> next_merge();
  bool has_run(const RunInfo& run) const;
  void add_merged_run(const RunInfo& run);
  // Gives whether that is news.
  bool note_damage(const RunInfo& run, bool is_damaged = true);
  // What has become needless since the last call. A dropped database is held back while it is `busy`.
  Garbage release_garbage(const std::set<DatabaseId>& busy = {});
  // The paths of tail files that are needless since the last call.
  std::vector<std::string> release_tail_files();

  // The views that have changed since the last call. Lookups must get them before an append is acknowledged.
  std::vector<ArchiveView> take_changed_views();
  // The databases that were dropped since the last call.
  std::vector<DatabaseId> take_dropped_views() { return std::exchange(dropped_views_, {}); }
  // Those of a database and of its ancestors.
  ArchiveViews family_views(DatabaseId database) const;
  ArchiveView view(DatabaseId database) const { return archives_.at(database).view(); }
  ArchiveViews views() const;
  std::vector<ArchiveStatus> status() const;
  std::vector<Inventory> inventories() const;

 private:
  ArchiveSet(std::shared_ptr<const ArchiveFolder> folder, std::uint64_t run_size, Drops drops)
      : folder_(std::move(folder)), run_size_(run_size), drops_(std::move(drops)) {}

  Status adopt(DatabaseId database, ArchiveFiles files);
  Status check_new(Identity identity) const;
  std::vector<LsnRange> unbroken_log(DatabaseId database) const;
  void forget_trimmed_damage(const Archive& archive);
  void limit_open_workspaces();

  std::shared_ptr<const ArchiveFolder> folder_;
  std::uint64_t run_size_;
  Drops drops_;
  Status may_change_;  // Fails if recovery could not write.
  Status disk_;        // Fails if the disk was read-only at the last look.
  std::map<DatabaseId, Archive> archives_;
  std::map<DatabaseId, std::uint64_t> taken_versions_;
  std::map<std::string, std::string> damaged_files_;
  std::vector<DatabaseId> dropped_views_;
  std::set<DatabaseId> unpurged_;
  std::vector<RunInfo> needless_files_;  // Trimmed, and too damaged to be any archive's runs.
  DatabaseId last_written_;
  DatabaseId last_merged_;
};

}  // namespace regrow::archiver
