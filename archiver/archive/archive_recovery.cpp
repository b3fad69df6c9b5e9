#include "archiver/archive/archive_recovery.hpp"

#include "archiver/bucket/tail_piece.hpp"
#include "archiver/bucket/tail_rebuild.hpp"
#include "archiver/log/limits.hpp"
#include "archiver/runs/run_reader.hpp"
#include "archiver/runs/run_registry.hpp"
#include "common/telemetry/log.hpp"

namespace regrow::archiver {
namespace {

// The files of one database in the folder.
struct ArchiveFiles {
  std::optional<std::uint64_t> control_bytes;
  std::vector<RunInfo> runs;
  std::deque<Lsn> tail;
};

// Recovers one database's archive, and is used once.
class Recovery {
 public:
  Recovery(const ArchiveFolder& folder, const LogOptions& options, DatabaseId database, ArchiveFiles& files,
           bool may_write)
      : folder_(folder),
        may_write_(may_write),
        options_(options),
        control_{.identity = {database, Epoch{}}},
        runs_(std::move(files.runs)),
        tail_(folder, database, std::move(files.tail)) {}

  // Gives none if no file of the database can be read.
  Result<std::optional<ArchiveParts>> run(std::optional<std::uint64_t> control_bytes) {
    if (control_bytes) REGROW_TRY(load_control(*control_bytes));
    if (tail_.files().empty() || tail_.files().back() < control_.newest_tail) {
      REGROW_TRY(note_loss("its newest tail file is missing", control_.newest_tail));
    }
    REGROW_TRY(tail_.recover(sorted_end(), {[this](const TailContents& file) { return replay(file); },
                                            [this](const std::string& path, Lsn reached) {
                                              return note_loss(
                                                  path + " is damaged, or the next file is missing", reached);
                                            },
                                            may_write_}));
    if (!unsorted_ || tail_end_ < sorted_end()) {
      REGROW_TRY(note_loss("its tail ends too early", sorted_end()));
      REGROW_TRY(resume_after_runs());
      if (!unsorted_) return std::nullopt;
    }
    REGROW_TRY(compare_with_bucket());
    recheck_damaged_runs();
    REGROW_TRY(save());
    if (may_write_ && (tail_.needs_new_file() || tail_epoch_ != control_.identity.epoch))
      REGROW_TRY(start_tail_file());
    if (!tail_.files().empty()) control_.newest_tail = tail_.files().back();
    REGROW_TRY(save());
    REGROW_TRY(raise_format());
    return ArchiveParts{std::move(control_), std::move(runs_), std::move(tail_), std::move(unsorted_)};
  }

 private:
  Lsn sorted_end() const { return std::max(control_.begin, runs_.empty() ? Lsn{} : runs_.back().lsns.end); }

  Status load_control(std::uint64_t file_bytes) {
    const Result<Control> control = read_control(*folder_.store, control_.identity.database, file_bytes);
    if (!control && control.error().code == Errc::corrupt) return note_loss(control.error().message, {});
    REGROW_TRY(control);
    saved_ = control_ = *control;
    knows_begin_ = true;
    return {};
  }

  Status save() { return !may_write_ || control_ == saved_ ? Status() : write(); }

  Status write() {
    REGROW_TRY(write_control(*folder_.store, control_));
    control_.format = kFormatVersion;
    saved_ = control_;
    return {};
  }

  // A control file of an earlier format is written anew, so that an earlier release refuses this archive.
  // That release would otherwise take new records in an old tail file for damage. On a full disk, the first
  // append writes the file instead.
  Status raise_format() {
    if (!may_write_ || control_.format == kFormatVersion) return {};
    const Status written = write();
    return !written && written.error().code == Errc::no_space ? Status() : written;
  }

  // Records that log up to `reached` may be lost, which bars a takeover until the node has sent that log
  // again.
  Status note_loss(const std::string& cause, Lsn reached) {
    log::error("the archive of database {} may have lost log, which its node must send again: {}",
               database_name(control_.identity.database), cause);
    control_.awaits_node = true;
    control_.owed_end = std::max(control_.owed_end, reached);
    return control_.identity.epoch == Epoch{} ? Status() : save();
  }

  // A file of a later epoch than the control file's shows that the control file is lost or stale.
  void note_header(const FileHeader& header) {
    if (header.identity.epoch <= control_.identity.epoch) return;
    control_.identity = header.identity;
    control_.origin = header.origin;
    control_.takeover_id = 0;
  }

  Status replay(const TailContents& file) {
    note_header(file.header);
    if (!knows_begin_) control_.inherits = file.inherits;
    tail_epoch_ = file.header.identity.epoch;
    tail_end_ = Lsn{file.header.position};
    if (!unsorted_) unsorted_ = options_.make_log(std::max(sorted_end(), tail_end_), file.state);
    for (const ByteView records : file.batches) {
      REGROW_LET(batch, Batch::parse(tail_end_, records));
      tail_end_ = batch.end();
      options_.baseline(unsorted_);
      REGROW_TRY(unsorted_->replay(std::move(batch)));
    }
    return {};
  }

  // The tail is of no use, so the log goes on from the newest run. That needs the state at the run's end, so
  // a run whose state cannot be read is given up, and the run before it is tried.
  Status resume_after_runs() {
    unsorted_.reset();
    tail_.end_file();
    for (; sorted_end() > control_.begin; runs_.pop_back()) {
      Status resumed = resume_after(runs_.back());
      // A run in a bucket cannot be renamed, so there the start fails instead.
      if (resumed || !shows_damage(resumed.error()) || folder_.bucket) return resumed;
      log::error("giving up {}, which is missing or damaged", runs_.back().file_name());
      REGROW_TRY(tail_.set_aside_all());
      REGROW_TRY(set_aside(folder_.disk, folder_.path, runs_.back().file_name()));
      REGROW_TRY(unregister_run(*folder_.metadata, runs_.back()));
    }
    if (knows_begin_) unsorted_ = options_.make_log(control_.begin, control_.state);
    return {};
  }

  Status resume_after(const RunInfo& run) {
    const RunReader reader(*folder_.store, run);
    REGROW_LET(header, reader.header());
    REGROW_LET(state, reader.state_at_end());
    note_header(header);
    unsorted_ = options_.make_log(run.lsns.end, std::move(state));
    return {};
  }

  // Only durable log is uploaded, so a tail that ends below a piece is damaged, not torn (R4).
  Status compare_with_bucket() {
    REGROW_LET(pieces, list_pieces(folder_, control_.identity.database));
    Lsn uploaded;
    for (const StoredPiece& piece : pieces) uploaded = std::max(uploaded, piece.name.lsns.end);
    if (uploaded <= unsorted_->end()) return {};
    return note_loss("its tail ends before the log in the bucket does", uploaded);
  }

  // With a new file, the tail alone tells the epoch and the end of the log, in case the control file is lost.
  Status start_tail_file() {
    const Status started = tail_.start_file(control_, unsorted_->end(), unsorted_->state());
    // A full disk must not keep the archive from being read.
    return !started && started.error().code == Errc::no_space ? Status() : started;
  }

  // An operator may have put back a copy of a damaged run while the archiver was stopped.
  void recheck_damaged_runs() {
    const std::set<Lsn> suspects = std::exchange(control_.damaged_runs, {});
    for (const RunInfo& run : runs_) {
      if (!suspects.contains(run.lsns.begin)) continue;
      if (run.file_bytes > kMaxRecheckedRunBytes || !RunReader(folder_.store->uncached(), run).verify()) {
        control_.damaged_runs.insert(run.lsns.begin);
      }
    }
  }

  const ArchiveFolder& folder_;
  bool may_write_;
  const LogOptions& options_;
  Control control_;           // Its epoch is 0 until some file has named an epoch.
  Control saved_;             // What the control file says.
  bool knows_begin_ = false;  // The control file could be read.
  std::vector<RunInfo> runs_;
  Tail tail_;
  Epoch tail_epoch_;
  Lsn tail_end_;
  std::unique_ptr<UnsortedLog> unsorted_;  // Null until a file has given a state to go on from.
};

}  // namespace

Result<RecoveredFolder> recover_folder(const ArchiveFolder& folder, const LogOptions& options,
                                       bool may_write) {
  // A process that was killed may have renamed a file without making the name durable.
  if (may_write) REGROW_TRY(folder.disk.sync_folder(folder.path));
  if (may_write) REGROW_TRY(folder.disk.sync_folder(folder.tail_path));
  if (folder.bucket && folder.bucket->index().owner().is_taking_over) REGROW_TRY(rebuild_tails(folder));
  REGROW_LET(drops, DroppedClones::recover(folder, may_write));
  REGROW_LET(registered, recover_runs(*folder.store, *folder.metadata, may_write));
  REGROW_LET(tails, Tail::find_files(folder.disk, folder.tail_path, may_write));
  REGROW_LET(controls, folder.store->list(kControlSuffix));
  std::map<DatabaseId, ArchiveFiles> found;
  for (auto& [database, runs] : registered.runs) found[database].runs = std::move(runs);
  for (auto& [database, tail] : tails) found[database].tail = std::move(tail);
  for (const FileStore::Entry& file : controls) {
    if (const auto database = parse_control_name(file.name)) found[*database].control_bytes = file.size;
  }
  // The files of dropped clones could not be removed, so they are ignored.
  if (!may_write) std::erase_if(found, [&](const auto& entry) { return !drops.check(entry.first); });

  RecoveredFolder recovered{std::move(drops), {}, std::move(registered.damage)};
  for (auto& [database, files] : found) {
    // A damaged run that the archive lists is the archive's to report, and is no stray.
    std::map<Lsn, std::string> damaged;
    for (const RunInfo& run : files.runs) {
      if (auto damage = recovered.stray_runs.extract(run.file_name()))
        damaged[run.lsns.begin] = std::move(damage.mapped());
    }
    REGROW_LET(parts, Recovery(folder, options, database, files, may_write).run(files.control_bytes));
    if (!parts) {
      log::error("no file of database {} can be read; it is unknown until its node attaches",
                 database_name(database));
      continue;
    }
    for (const RunInfo& run : parts->runs) {
      if (run.lsns.end <= parts->control.trimmed || !damaged.contains(run.lsns.begin)) continue;
      log::error("{}", damaged[run.lsns.begin]);
      parts->control.damaged_runs.insert(run.lsns.begin);
    }
    recovered.archives.push_back(std::move(*parts));
  }
  return recovered;
}

}  // namespace regrow::archiver
