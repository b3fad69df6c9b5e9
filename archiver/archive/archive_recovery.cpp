#include "archiver/archive/archive_recovery.hpp"

#include "archiver/log/limits.hpp"
#include "archiver/runs/run_reader.hpp"
#include "archiver/runs/run_registry.hpp"
#include "archiver/tail/tail_piece.hpp"
#include "common/telemetry/log.hpp"

namespace regrow::archiver {
namespace {

class Recovery {
 public:
  Recovery(const ArchiveFolder& folder, std::uint64_t run_size, DatabaseId database, ArchiveFiles& files,
           bool may_write)
      : folder_(folder),
        may_write_(may_write),
        run_size_(run_size),
        control_{.identity = {database, Epoch{}}},
        runs_(std::move(files.runs)),
        tail_(folder, database, std::move(files.tail)) {}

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
    return ArchiveParts{std::move(control_), std::move(runs_), std::move(tail_), std::move(*unsorted_),
                        std::move(backlog_)};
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

  Status save() {
    if (!may_write_ || control_ == saved_) return {};
    return write();
  }

  Status write() {
    REGROW_TRY(write_control(*folder_.store, control_));
    control_.format = kFormatVersion;
    saved_ = control_;
    return {};
  }

  // A file of an earlier format is written anew, so that an earlier release refuses this archive. That
  // release would take the new records in an old tail file for damage. On a full disk it is left to the first
  // append.
  Status raise_format() {
    if (!may_write_ || control_.format == kFormatVersion) return {};
    const Status written = write();
    return !written && written.error().code == Errc::no_space ? Status() : written;
  }

  Status note_loss(const std::string& cause, Lsn reached) {
    log::error("the archive of database {} may have lost log, which its node must send again: {}",
               database_name(control_.identity.database), cause);
    control_.awaits_node = true;
    control_.owed_end = std::max(control_.owed_end, reached);
    return control_.identity.epoch == Epoch{} ? Status() : save();
  }

  void note_header(const FileHeader& header) {
    if (header.identity.epoch <= control_.identity.epoch) return;
    control_.identity = header.identity;
    control_.origin = header.origin;
    control_.claim = 0;
  }

  Status replay(const TailContents& file) {
    note_header(file.header);
    if (!knows_begin_) control_.inherits = file.inherits;
    tail_epoch_ = file.header.identity.epoch;
    tail_end_ = Lsn{file.header.position};
    if (!unsorted_) unsorted_.emplace(std::max(sorted_end(), tail_end_), file.state, run_size_);
    for (const ByteView records : file.batches) {
      REGROW_LET(batch, Batch::parse(tail_end_, records));
      tail_end_ = batch.end();
      if (!backlog_ && batch.lsn == unsorted_->range().end && !takes_more_log())
        backlog_.emplace(batch.lsn, unsorted_->state());
      if (backlog_) {
        backlog_->add(batch);
      } else {
        REGROW_TRY(unsorted_->replay(std::move(batch)));
      }
    }
    return {};
  }

  // Only a tail that was written in copy mode, or for larger runs, exceeds the budget.
  bool takes_more_log() const {
    return folder_.mode == ArchiverMode::sorted &&
           unsorted_->range().size() < workspace_budget_bytes(run_size_);
  }

  // The log can go on only where its state is known, so runs that cannot tell theirs are given up.
  Status resume_after_runs() {
    unsorted_.reset();
    tail_.end_file();
    for (; sorted_end() > control_.begin; runs_.pop_back()) {
      Status resumed = resume_after(runs_.back());
      // An object cannot be set aside.
      if (resumed || !shows_damage(resumed.error()) || folder_.bucket) return resumed;
      log::error("giving up {}, which is missing or damaged", runs_.back().file_name());
      REGROW_TRY(tail_.set_aside_all());
      REGROW_TRY(set_aside(folder_.disk, folder_.path, runs_.back().file_name()));
      REGROW_TRY(unregister_run(*folder_.metadata, runs_.back()));
    }
    if (knows_begin_) unsorted_.emplace(control_.begin, control_.state, run_size_);
    return {};
  }

  Status resume_after(const RunInfo& run) {
    const RunReader reader(*folder_.store, run);
    REGROW_LET(header, reader.header());
    REGROW_LET(state, reader.state_at_end());
    note_header(header);
    unsorted_.emplace(run.lsns.end, std::move(state), run_size_);
    return {};
  }

  // Only durable log is uploaded, so a tail that ends below a piece is damaged, not torn (R4).
  Status compare_with_bucket() {
    REGROW_LET(pieces, list_pieces(folder_, control_.identity.database));
    Lsn uploaded;
    for (const StoredPiece& piece : pieces) uploaded = std::max(uploaded, piece.name.lsns.end);
    if (uploaded <= (backlog_ ? backlog_->end() : unsorted_->range().end)) return {};
    return note_loss("its tail ends before the log in the bucket does", uploaded);
  }

  // So that the tail alone tells the epoch and the end, should the control file go.
  Status start_tail_file() {
    const Status started = backlog_ ? tail_.start_file(control_, backlog_->end(), backlog_->state())
                                    : tail_.start_file(control_, unsorted_->range().end, unsorted_->state());
    // A full disk must not keep the archive from being read.
    return !started && started.error().code == Errc::no_space ? Status() : started;
  }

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
  std::uint64_t run_size_;
  Control control_;  // Its epoch is 0 until some file has told it.
  Control saved_;
  bool knows_begin_ = false;
  std::vector<RunInfo> runs_;
  Tail tail_;
  Epoch tail_epoch_;
  Lsn tail_end_;
  std::optional<UnsortedLog> unsorted_;
  std::optional<Backlog> backlog_;
};

}  // namespace

Result<std::optional<ArchiveParts>> recover_archive(const ArchiveFolder& folder, std::uint64_t run_size,
                                                    DatabaseId database, ArchiveFiles files, bool may_write) {
  return Recovery(folder, run_size, database, files, may_write).run(files.control_bytes);
}

}  // namespace regrow::archiver
