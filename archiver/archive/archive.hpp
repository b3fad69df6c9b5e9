#pragma once

#include "archiver/archive/archive_recovery.hpp"
#include "archiver/archive/run_list.hpp"
#include "archiver/history/history_reader.hpp"
#include "archiver/merge/merge.hpp"
#include "archiver/verify/file_check.hpp"

namespace regrow::archiver {

// One database's archive. It decides which log is accepted, and keeps the control file, the runs, the tail
// and the workspaces in step:
//
//   LSN ──────────────────────────────────────────────────────────────▶ end()
//       run │ run │ run │ sealed workspaces │ open workspace             in memory, for lookups
//                       │ tail files                                     on disk, for a restart
//
// Log enters a workspace only once it is durable in the tail (R1). A tail file goes only once runs have all
// its log.
//
// The ArchiveSet owns it, on ingest's thread. The folder must outlive it.
class Archive {
 public:
  static Result<Archive> create(const ArchiveFolder& folder, const LogOptions& options, Identity identity,
                                const Attach& attach);
  // Creates a clone's archive, which begins with its parent's state at the fork.
  static Result<Archive> fork(const ArchiveFolder& folder, const LogOptions& options, Identity identity,
                              const Origin& origin, LogState state);
  Archive(const ArchiveFolder& folder, ArchiveParts parts);

  // The database's node has connected. Log that the archive has lost comes from the bucket, and then from the
  // node. If neither has the log at the archive's end, the archive begins anew where the node's log starts.
  Status attach(const Attach& attach);
  // Whether `attach` would write nothing, and the archive's end is durable. A read-only disk then does no
  // harm.
  bool is_ready_for(const Attach& attach) const {
    return !control_.awaits_node && attach.start <= end() && is_durable();
  }
  bool is_durable() const { return tail_.is_durable(); }
  // Below end() only if the tail is not durable.
  Lsn durable_end() const { return std::clamp(tail_.doubtful_from().value_or(end()), sorted_end(), end()); }
  // Whether log may have been lost, and no node has attached since.
  bool awaits_node() const { return control_.awaits_node; }
  // Makes sure that a restart would find the current epoch. That is in doubt after a takeover that failed.
  Status confirm_epoch();
  // Returns once the records are durable. An error leaves the archive as it was.
  Status append(Lsn lsn, ByteView records);
  // Ends the current epoch at end(), and begins `epoch` (R11). The log is unbroken from `start` on, counting
  // the log of the archive's ancestors.
  Result<Handover> take_over(Epoch epoch, const TakeOver& request, Lsn start);
  // Gives up the runs that end at or below `lsn`. If the disk is too full for the control file, the call
  // fails but still gives up the runs, because only their removal makes room.
  Status trim(Lsn lsn);

  // Ends the next run here, before it has its full size.
  void seal();
  // Seals if log that was unsorted at the previous call is still unsorted.
  void seal_lingering();
  // The oldest sealed workspace has become this run.
  void add_run(const RunInfo& run);
  // The run takes the place of the runs that it was merged from.
  void add_merged_run(const RunInfo& run);
  std::optional<MergeJob> next_merge() const;
  bool has_run(const RunInfo& run) const { return runs_.contains(run); }
  // Marks a run as damaged or as sound, and gives whether that is a change. An unknown run is ignored.
  bool note_damage(const RunInfo& run, bool is_damaged);
  // The runs that have become needless since the last call, for the caller to remove once nothing reads them.
  std::vector<RunInfo> release_runs() { return std::exchange(needless_runs_, {}); }
  // The tail files that runs have made needless, for the caller to remove.
  std::vector<std::string> release_tail_files() { return tail_.release(sorted_end()); }

  Identity identity() const { return control_.identity; }
  const Origin& origin() const { return control_.origin; }
  bool is_clone_of(DatabaseId parent) const { return control_.inherits && origin().parent == parent; }
  Lsn trimmed() const { return control_.trimmed; }
  Lsn end() const { return unsorted_->end(); }
  const Tail& tail() const { return tail_; }
  const UnsortedLog& unsorted() const { return *unsorted_; }
  UnsortedLog& unsorted() { return *unsorted_; }
  // The view stays current for as long as version() stays the same.
  ArchiveView view() const;
  std::uint64_t version() const { return unsorted_->version() + changes_; }
  // Leaves out `start_lsn` and `stretches`, which depend on the archive's ancestors.
  ArchiveStatus status() const;
  ExpectedFiles expected_files() const {
    return {identity().database, tail_.files(), runs_.shared(), control_.damaged_runs};
  }

 private:
  // An archive with no log.
  Archive(const ArchiveFolder& folder, const LogOptions& options, const Control& control);
  Lsn sorted_end() const { return unsorted_->range().begin; }
  const LogState& state() const { return unsorted_->state(); }
  // Puts `added`, unless it is null, in the place of all runs within `lsns`. Those runs become needless.
  void replace_runs(LsnRange lsns, const RunInfo* added);
  // Fails if log that was acknowledged may be missing from the archive.
  Status check_nothing_owed() const;
  Status begin_anew(const Attach& attach);
  // Makes sure that there is a tail file to append to, and that the control file names it.
  Status prepare_tail();
  Status make_durable(const Batch& batch);
  // Writes the control file, and changes `control_` only if that succeeds.
  Status save(Control control);

  const ArchiveFolder& folder_;
  Control control_;
  RunList runs_;
  Tail tail_;
  std::unique_ptr<UnsortedLog> unsorted_;  // Never null.
  Status last_write_;
  std::vector<RunInfo> needless_runs_;
  bool has_unsaved_trim_ = false;
  bool is_epoch_in_doubt_ = false;  // The control file may have the epoch of a takeover that failed.
  std::uint64_t changes_ = 0;       // Counts the changes to the runs and to the control file.
};

}  // namespace regrow::archiver
