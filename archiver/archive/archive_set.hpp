#pragma once

#include "archiver/archive/archive.hpp"
#include "archiver/folder/garbage.hpp"
#include "archiver/runs/sort.hpp"

namespace regrow::archiver {

// The archives of all databases. It passes each request to its Archive, and decides what concerns several
// archives: the rules between clones and their parents, one memory budget for all workspaces, and whose turn
// it is to be sorted or merged. It never does slow work itself, but hands that out as jobs.
//
// Ingest owns it, on its own thread.
class ArchiveSet {
 public:
  // On a read-only disk the archives are served as they are: every change is refused, and no job is handed
  // out.
  static Result<ArchiveSet> recover(std::shared_ptr<const ArchiveFolder> folder, const LogOptions& options);
  // Checks whether the disk is writable. If it was read-only at the start and is writable now, this recovers
  // all archives again, and gives true. After an error the archiver must stop.
  Result<bool> review_disk();

  // The requests of schemas/archive.capnp. An Lsn that they return is the end of the durable log.
  Result<Lsn> attach(Identity identity, const Attach& attach);
  Result<Lsn> append(Identity identity, const Append& append);
  Result<Handover> take_over(Identity identity, const TakeOver& request);
  Result<Lsn> trim(Identity identity, Lsn lsn);
  // `at_fork` is what HistoryReader::locate_fork gave.
  Status fork(Identity identity, const Origin& origin, const LogState& at_fork);
  Status drop(DatabaseId database);

  // Gives not_found for an unknown database, and wrong_identity for another epoch (R10).
  Result<Archive*> find(Identity identity);
  // Null for an unknown database.
  Archive* find_any_epoch(DatabaseId database);
  const std::map<DatabaseId, Archive>& all() const { return archives_; }

  // Whether the workspaces are within their budget. If not, appends must wait, and there is always a job that
  // makes room.
  bool has_room() const;
  // Whether more is waiting for the sorter than the one job that it is doing.
  bool is_sorting_behind() const { return sealed_workspaces() > 1 || !has_room(); }
  std::size_t memory_bytes() const;
  // Seals the largest open workspaces until the open ones take at most two thirds of the budget. So only
  // sealed workspaces can fill the budget, and sorting them always makes room.
  void limit_open_workspaces();
  // Ends a database's next run here, before it has its full size.
  void seal(DatabaseId database) { archives_.at(database).seal(); }
  void seal_lingering();

  // Databases take turns. The same job is offered until its run is added, so do one job at a time.
  std::optional<RunJob> next_job() const;
  void add_run(const RunInfo& run);
  // Merges take turns in the same way. A merge whose inputs are no longer all there may be given up.
  std::optional<MergeJob> next_merge();
  bool has_run(const RunInfo& run) const;
  void add_merged_run(const RunInfo& run);
  // Marks a run as damaged or as sound, and gives whether that is a change.
  bool note_damage(const RunInfo& run, bool is_damaged = true);
  // What has become needless since the last call. A dropped database is held back while it is among the
  // `busy` ones, for which a job may still write a file.
  Garbage release_garbage(const std::set<DatabaseId>& busy = {});
  // The paths of the tail files that have become needless since the last call.
  std::vector<std::string> release_tail_files();

  // The views of a database and of its ancestors.
  ArchiveViews family_views(DatabaseId database) const;
  ArchiveView view(DatabaseId database) const { return archives_.at(database).view(); }
  ArchiveViews views() const;
  // The ranges in which a database's log is sound and unbroken, oldest first. There is always at least one.
  std::vector<LsnRange> unbroken_log(DatabaseId database) const;
  std::vector<ArchiveStatus> status() const;

 private:
  ArchiveSet(std::shared_ptr<const ArchiveFolder> folder, LogOptions options, RecoveredFolder recovered);

  // Whether the set has, or may begin, an archive with this identity.
  Status check_new(Identity identity) const;
  std::size_t sealed_workspaces() const;
  void discard_trimmed_strays(const Archive& archive);

  std::shared_ptr<const ArchiveFolder> folder_;
  LogOptions options_;
  DroppedClones drops_;
  Status may_change_;  // Holds an error if the disk was read-only during recovery.
  Status disk_;        // Holds an error if the disk was read-only at the last review.
  std::map<DatabaseId, Archive> archives_;
  std::map<std::string, std::string> stray_runs_;  // See RecoveredFolder.
  Garbage garbage_;                                // Dropped clones, and stray runs that were trimmed.
  DatabaseId last_written_;
  DatabaseId last_merged_;
};

}  // namespace regrow::archiver
