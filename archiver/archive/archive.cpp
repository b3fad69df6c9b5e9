#include "archiver/archive/archive.hpp"

#include <algorithm>

#include "archiver/bucket/tail_rebuild.hpp"
#include "archiver/merge/merge_policy.hpp"
#include "common/telemetry/log.hpp"

namespace regrow::archiver {

Archive::Archive(const ArchiveFolder& folder, ArchiveParts parts)
    : folder_(folder),
      control_(std::move(parts.control)),
      runs_(std::move(parts.runs)),
      tail_(std::move(parts.tail)),
      unsorted_(std::move(parts.unsorted)) {
  replace_runs({{}, control_.trimmed}, nullptr);
}

Archive::Archive(const ArchiveFolder& folder, const LogOptions& options, const Control& control)
    : Archive(folder, {control,
                       {},
                       Tail(folder, control.identity.database),
                       options.make_log(control.begin, control.state)}) {}

Result<Archive> Archive::create(const ArchiveFolder& folder, const LogOptions& options, Identity identity,
                                const Attach& attach) {
  Archive archive(folder, options,
                  {.identity = identity,
                   .origin = attach.origin,
                   .state = {attach.origin.page_count},
                   .takeover_id = attach.takeover_id});
  REGROW_TRY(archive.begin_anew(attach));
  return archive;
}

Result<Archive> Archive::fork(const ArchiveFolder& folder, const LogOptions& options, Identity identity,
                              const Origin& origin, LogState state) {
  Archive archive(folder, options, {identity, origin, origin.fork_lsn, std::move(state)});
  archive.control_.inherits = true;
  REGROW_TRY(archive.save(archive.control_));
  REGROW_TRY(archive.prepare_tail());
  return archive;
}

Status Archive::attach(const Attach& attach) {
  // R11: a takeover that never reached the bucket leaves its epoch free, so two histories can have the same
  // epoch.
  if (attach.takeover_id != 0 && control_.takeover_id != 0 && attach.takeover_id != control_.takeover_id) {
    return fail(Errc::wrong_identity,
                "epoch {} of database {} was begun by another node, so this log belongs to another history",
                identity().epoch.value, database_name(identity().database));
  }
  REGROW_TRY(confirm_epoch());
  if (control_.awaits_node) {
    REGROW_TRY(refill_tail(folder_, identity().database, end(), attach.start,
                           [this](Lsn lsn, ByteView records) { return append(lsn, records); }));
  }
  if (attach.start > end()) {
    log::warning(
        "the archive of database {} ends at LSN {}, and its node has no log before {}; it begins anew there",
        database_name(identity().database), end().value, attach.start.value);
    return begin_anew(attach);
  }
  if (!control_.awaits_node) return {};
  REGROW_TRY(prepare_tail());
  Control next = control_;
  next.awaits_node = false;
  next.owed_end = std::max(next.owed_end, attach.end);
  return save(std::move(next));
}

// Leaves a hole before the node's oldest log. Transactions that began in the hole are unknown until the
// archive has passed the node's present end, and `unsure_until` says so.
Status Archive::begin_anew(const Attach& attach) {
  Control next = control_;
  next.begin = next.newest_tail = attach.start;
  next.state = state();
  next.state.page_count = std::max(attach.page_count, next.state.page_count);
  next.state.open_transactions.clear();
  next.state.lacks_commits = attach.start != Lsn{};
  next.state.unsure_until = next.state.lacks_commits ? attach.end : Lsn{};
  next.owed_end = std::max(next.owed_end, attach.end);
  next.awaits_node = false;
  REGROW_TRY(save(std::move(next)));
  unsorted_->skip_to(control_.begin, control_.state);
  tail_.end_file();
  return prepare_tail();
}

Result<Handover> Archive::take_over(Epoch epoch, const TakeOver& request, Lsn start) {
  const std::string name = database_name(identity().database);
  if (request.takeover_id == 0)
    return fail(Errc::invalid_argument, "a takeover's claim is never 0; send a random one");
  const bool is_repeat = epoch == identity().epoch && request.takeover_id == control_.takeover_id;
  if (epoch <= identity().epoch && !is_repeat) {
    return fail(Errc::wrong_identity,
                "database {} is in epoch {} already, so epoch {} is not free; check that no other node has "
                "taken over",
                name, identity().epoch.value, epoch.value);
  }
  REGROW_TRY(check_nothing_owed());
  // R15: commits up to that LSN may have been acknowledged.
  if (end() < request.must_reach) {
    return fail(
        Errc::gap,
        "the archive of database {} ends at LSN {}, and backupd's stand-in log at {}, so a takeover would "
        "lose commits; copy that log first",
        name, end().value, request.must_reach.value);
  }
  const auto& open = state().open_transactions;
  if (!open.empty() && open.begin()->first < start) {
    return fail(
        Errc::gap,
        "the transaction that began at LSN {} must be rolled back, but the archive of database {} lacks log "
        "before LSN {}; put back the runs that held it and restart the archiver, or start the old node",
        open.begin()->first.value, name, start.value);
  }
  if (!request.dry_run && !is_repeat) {
    // R11: the epoch's last LSN must never change. An append that failed may be in its tail file all the
    // same, and only a later file keeps that append out of the log for good.
    REGROW_TRY(prepare_tail());
    Control next = control_;
    next.identity.epoch = epoch;
    next.takeover_id = request.takeover_id;
    is_epoch_in_doubt_ = true;
    REGROW_TRY(save(std::move(next)));
    tail_.end_file();
    log::info("database {} goes on in epoch {} from LSN {}", name, epoch.value, end().value);
  }
  return Handover{{start, end()}, state()};
}

Status Archive::trim(Lsn lsn) {
  const Lsn start = std::min(lsn, runs_.first_begin_after(lsn).value_or(sorted_end()));
  if (start <= control_.trimmed && !has_unsaved_trim_) return {};
  Control next = control_;
  next.trimmed = std::max(next.trimmed, start);
  if (start > next.begin) {
    // The true state at `start` is not at hand. Start-up uses this state only if all later log is lost, so it
    // is enough to mark the state as unsure.
    next.begin = start;
    next.state = state();
    next.state.open_transactions.erase(next.state.open_transactions.lower_bound(start),
                                       next.state.open_transactions.end());
    next.state.lacks_commits = true;
    next.state.unsure_until = std::max(next.state.unsure_until, end());
  }
  Status saved = save(next);
  if (!saved && saved.error().code != Errc::no_space) return saved;
  control_ = std::move(next);
  has_unsaved_trim_ = !saved;
  replace_runs({{}, control_.trimmed}, nullptr);
  return saved;
}

Status Archive::check_nothing_owed() const {
  if (!control_.awaits_node && end() >= control_.owed_end) return {};
  const std::string control = control_name(identity().database);
  return fail(
      Errc::gap,
      "the archive of database {} lacks log from LSN {} {}, so a takeover could lose commits; let its node "
      "send that log, or accept the loss: stop the archiver, {}",
      database_name(identity().database), end().value,
      end() < control_.owed_end ? fmt::format("to {}", control_.owed_end.value) : "on",
      folder_.bucket ? fmt::format("delete *{} in {}, and take over from the bucket with empty folders",
                                   control, folder_.bucket->prefix().url())
                     : fmt::format("delete {}/{}, and start it again", folder_.path, control));
}

// R15: if the old node went on, and a restart then found the new epoch after all, the next takeover would
// ignore what that node had committed at backupd, as the log of an epoch that has ended.
Status Archive::confirm_epoch() { return is_epoch_in_doubt_ ? save(control_) : Status(); }

Status Archive::append(Lsn lsn, ByteView records) {
  REGROW_TRY(confirm_epoch());
  if (lsn > end()) {
    return fail(Errc::gap, "the archive ends at LSN {}, before this batch at {}; send the log from there",
                end().value, lsn.value);
  }
  REGROW_LET(batch, Batch::parse(lsn, records));
  // R1: a batch that is sent again must match the stored bytes.
  REGROW_LET(is_same, unsorted_->matches(tail_, lsn, records));
  if (!is_same || !batch.drop_before(end())) {
    return fail(
        Errc::condition_failed,
        "the batch at LSN {} differs from the log that is archived there; check that only one node runs "
        "database {}",
        lsn.value, database_name(identity().database));
  }
  if (batch.records.empty()) return {};
  if (state().open_transactions.size() > kMaxTrackedTransactions) {
    return fail(Errc::too_large,
                "the log leaves over {} transactions open, which no node does; check its sender",
                kMaxTrackedTransactions);
  }

  Status written = make_durable(batch);
  if (!written) {
    written = fail(written.error().code, "cannot store log: {}{}", written.error().message,
                   written.error().code == Errc::no_space ? "; free some space, and archiving resumes" : "");
    if (last_write_) log::error("{}", written.error().message);
  }
  last_write_ = written;
  if (written) unsorted_->add(batch);
  return written;
}

Status Archive::make_durable(const Batch& batch) {
  REGROW_ASSERT(batch.lsn == end());
  const UnsortedLog::TailWrite write = unsorted_->plan_write(tail_, batch);
  if (write.starts_file) tail_.end_file();
  REGROW_TRY(prepare_tail());
  return tail_.append(batch.lsn, batch.bytes, write.codec);
}

Status Archive::prepare_tail() {
  if (tail_.needs_new_file()) REGROW_TRY(tail_.start_file(control_, end(), state()));
  // A control file of an earlier format is rewritten before any append, so that an earlier release refuses
  // the archive and does not take the new records for damage.
  if (control_.newest_tail == tail_.files().back() && control_.format == kFormatVersion) return {};
  Control next = control_;
  next.newest_tail = tail_.files().back();
  return save(std::move(next));
}

Status Archive::save(Control control) {
  REGROW_TRY(write_control(*folder_.store, control));
  control_ = std::move(control);
  control_.format = kFormatVersion;
  is_epoch_in_doubt_ = false;
  ++changes_;
  return {};
}

void Archive::seal() {
  unsorted_->seal();
  tail_.end_file();
}

void Archive::seal_lingering() {
  if (!unsorted_->has_lingered()) return;
  seal();
  // Start a new tail file, so that the run makes all earlier files needless. If that fails, the next append
  // tries again.
  static_cast<void>(prepare_tail());
}

void Archive::replace_runs(LsnRange lsns, const RunInfo* added) {
  for (const RunInfo& run : runs_.replace(lsns, added)) {
    control_.damaged_runs.erase(run.lsns.begin);
    needless_runs_.push_back(run);
  }
  ++changes_;
}

void Archive::add_run(const RunInfo& run) {
  add_merged_run(run);
  // If the archive began anew while the run was written, the run's workspace is gone already.
  if (run.lsns.end <= control_.begin) return;
  REGROW_ASSERT(run.lsns == unsorted_->sealed().front()->range());
  unsorted_->drop_oldest();
}

void Archive::add_merged_run(const RunInfo& run) {
  if (run.lsns.end <= control_.trimmed) return needless_runs_.push_back(run);
  replace_runs(run.lsns, &run);
}

std::optional<MergeJob> Archive::next_merge() const {
  std::vector<RunInfo> inputs = MergePolicy::choose(*runs_.shared(), control_.damaged_runs);
  if (inputs.empty()) return std::nullopt;
  return MergeJob{identity(), origin(), std::move(inputs)};
}

bool Archive::note_damage(const RunInfo& run, bool is_damaged) {
  if (!has_run(run) || control_.damaged_runs.contains(run.lsns.begin) == is_damaged) return false;
  if (is_damaged) {
    control_.damaged_runs.insert(run.lsns.begin);
  } else {
    control_.damaged_runs.erase(run.lsns.begin);
  }
  ++changes_;
  if (const Status saved = save(control_); !saved && is_damaged) {
    log::warning("a restart may forget that {} is damaged: {}", run.file_name(), saved.error().message);
  }
  return true;
}

ArchiveView Archive::view() const {
  ArchiveView view{identity(), origin(), runs_.first_begin_after({}).value_or(sorted_end()), sorted_end(),
                   runs_.shared()};
  view.damaged_runs = control_.damaged_runs;
  view.began = std::max(control_.begin, origin().fork_lsn);
  view.inherits = control_.inherits;
  unsorted_->describe(view);
  return view;
}

ArchiveStatus Archive::status() const {
  ArchiveStatus status{identity(), {}, sorted_end(), durable_end()};
  status.origin = origin();
  status.takeover_id = control_.takeover_id;
  status.is_encrypted = folder_.cipher != nullptr;
  describe_runs(view(), status);
  if (control_.awaits_node) status.warnings.push_back(check_nothing_owed().error().message);
  if (!last_write_) status.warnings.push_back(last_write_.error().message);
  return status;
}

}  // namespace regrow::archiver
