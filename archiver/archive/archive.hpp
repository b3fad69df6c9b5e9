#pragma once

#include "archiver/archive/archive_recovery.hpp"
#include "archiver/history/inquiry.hpp"
#include "archiver/merge/merge.hpp"

namespace regrow::archiver {

// The files that one archive relies on. It may go to another thread.
struct Inventory {
  DatabaseId database;
  std::deque<Lsn> tail;
  std::shared_ptr<const std::vector<RunInfo>> runs;
  std::set<Lsn> damaged_runs;
};

// One database's archive: its runs, and the log after them, both in the tail and in workspaces. Log enters
// a workspace only once it is durable. For one thread. The folder must outlive it.
class Archive {
 public:
  static Result<Archive> create(const ArchiveFolder& folder, std::uint64_t run_size, Identity identity,
                                const Attach& attach);
  // A clone's, which begins with its parent's state at the fork.
  static Result<Archive> fork(const ArchiveFolder& folder, std::uint64_t run_size, Identity identity,
                              const Origin& origin, LogState state);
  Archive(const ArchiveFolder& folder, ArchiveParts parts);

  // Its node is back. Lost log comes from the bucket, and then from the node. If neither has the log at the
  // archive's end, the archive begins anew.
  Status attach(const Attach& attach);
  // Whether attach would write nothing, and the archive's end is durable.
  bool is_ready_for(const Attach& attach) const {
    return !control_.awaits_node && attach.start <= end() && is_durable();
  }
  bool is_durable() const { return tail_.is_durable(); }
  // Returns once the records are durable. An error leaves the archive as it was.
  Status append(Lsn lsn, ByteView records);
  // R11. The log is unbroken from `start` on, that of its ancestors included.
  Result<Handover> take_over(Epoch epoch, const TakeOver& request, Lsn start);
  // Gives up the runs that end at or below `lsn`. On a full disk it does so and yet fails, since only that
  // makes room for the control file.
  Status trim(Lsn lsn);

  // These two need a backlog. The first moves some of it into workspaces.
  Status load_backlog();
  Result<LogBlocks> read_backlog(Lsn from, std::size_t most_bytes) {
    return backlog_->read(tail_, from, most_bytes);
  }

  // Ends the next run here, before it has its full size.
  void seal();
  // Seals if log that was unsorted at the last call still is.
  void seal_lingering();
  // A workspace that was the oldest sealed one has become this run.
  void add_run(const RunInfo& run);
  // Takes the place of the runs that it was merged from.
  void add_merged_run(const RunInfo& run);
  std::optional<MergeJob> next_merge() const;
  bool has_run(const RunInfo& run) const;
  // Gives whether that is news. A run that the archive no longer has is ignored.
  bool note_damage(const RunInfo& run, bool is_damaged);
  // The runs that have become needless since the last call, for the caller to remove once nothing reads them.
  std::vector<RunInfo> release_runs() { return std::exchange(needless_runs_, {}); }
  // The tail files that runs have made needless, for the caller to remove.
  std::vector<std::string> release_tail_files() { return tail_.release(unsorted_.range().begin); }

  Identity identity() const { return control_.identity; }
  const Origin& origin() const { return control_.origin; }
  bool is_clone_of(DatabaseId parent) const { return control_.inherits && origin().parent == parent; }
  Lsn trimmed() const { return control_.trimmed; }
  Lsn end() const { return backlog_ ? backlog_->end() : indexed_end(); }
  // The runs and the workspaces end here, and the backlog begins.
  Lsn indexed_end() const { return unsorted_.range().end; }
  bool has_backlog() const { return backlog_.has_value(); }
  const UnsortedLog& unsorted() const { return unsorted_; }
  // Stays current for as long as version() stays the same.
  ArchiveView view() const;
  std::uint64_t version() const { return unsorted_.version() + changes_; }
  // All but `start` and `stretches`, which depend on its ancestors.
  ArchiveStatus status() const;
  Inventory inventory() const { return {identity().database, tail_.files(), runs_, control_.damaged_runs}; }

 private:
  static Archive empty(const ArchiveFolder& folder, std::uint64_t run_size, const Control& control);
  // Puts `added`, if there is one, in the place of all runs within `lsns`.
  void replace_runs(LsnRange lsns, const RunInfo* added);
  Lsn began() const { return std::max(control_.begin, origin().fork_lsn); }
  const LogState& state() const { return backlog_ ? backlog_->state() : unsorted_.state(); }
  bool adds_to_backlog() const { return backlog_ || folder_.mode == ArchiverMode::copy; }
  bool matches_sorted(Lsn lsn, ByteView records) const;
  Result<bool> matches(Lsn lsn, ByteView records);
  void add(const Batch& batch);
  Status check_nothing_owed() const;
  Status refill_from_bucket(Lsn node_start);
  Status begin_anew(const Attach& attach);
  Status prepare_tail();
  Status make_durable(const Batch& batch);
  Status save(Control control);

  const ArchiveFolder& folder_;
  Control control_;
  std::shared_ptr<const std::vector<RunInfo>> runs_;
  Tail tail_;
  UnsortedLog unsorted_;
  std::optional<Backlog> backlog_;  // Never empty.
  Status last_write_;
  Lsn end_at_last_look_;
  std::vector<RunInfo> needless_runs_;
  bool has_unsaved_trim_ = false;
  std::uint64_t changes_ = 0;  // Of the runs, of the control file, and of whether there is a backlog.
};

}  // namespace regrow::archiver
