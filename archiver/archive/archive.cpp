#include "archiver/archive/archive.hpp"

#include <algorithm>

#include "archiver/merge/merge_policy.hpp"
#include "archiver/tail/tail_piece.hpp"
#include "common/telemetry/log.hpp"

namespace regrow::archiver {

Archive::Archive(const ArchiveFolder& folder, ArchiveParts parts)
    : folder_(folder),
      control_(std::move(parts.control)),
      runs_(std::make_shared<const std::vector<RunInfo>>(std::move(parts.runs))),
      tail_(std::move(parts.tail)),
      unsorted_(std::move(parts.unsorted)),
      backlog_(std::move(parts.backlog)) {
  replace_runs({{}, control_.trimmed}, nullptr);
}

Archive Archive::empty(const ArchiveFolder& folder, std::uint64_t run_size, const Control& control) {
  return Archive(folder, {control,
                          {},
                          Tail(folder, control.identity.database),
                          UnsortedLog(control.begin, control.state, run_size)});
}

Result<Archive> Archive::create(const ArchiveFolder& folder, std::uint64_t run_size, Identity identity,
                                const Attach& attach) {
  Archive archive = empty(folder, run_size,
                          {.identity = identity,
                           .origin = attach.origin,
                           .state = {attach.origin.page_count},
                           .claim = attach.claim});
  REGROW_TRY(archive.begin_anew(attach));
  return archive;
}

Result<Archive> Archive::fork(const ArchiveFolder& folder, std::uint64_t run_size, Identity identity,
                              const Origin& origin, LogState state) {
  Archive archive = empty(folder, run_size,
                          {.identity = identity,
                           .origin = origin,
                           .begin = origin.fork_lsn,
                           .state = std::move(state),
                           .inherits = true});
  REGROW_TRY(archive.save(archive.control_));
  REGROW_TRY(archive.prepare_tail());
  return archive;
}

Status Archive::attach(const Attach& attach) {
  if (attach.claim != 0 && control_.claim != 0 && attach.claim != control_.claim) {
    return fail(Errc::wrong_identity,
                "epoch {} of database {} was begun by another node, so this log belongs to another history",
                identity().epoch.value, database_name(identity().database));
  }
  if (control_.awaits_node) REGROW_TRY(refill_from_bucket(attach.start));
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

// It stops at a damaged piece. The node may have this log too, but only an archive that has it back can show
// the node that its own log was cut, and has gone another way since.
Status Archive::refill_from_bucket(Lsn node_start) {
  REGROW_LET(pieces, list_pieces(folder_, identity().database));
  if (std::ranges::all_of(pieces, [&](const StoredPiece& piece) { return piece.name.lsns.end < node_start; }))
    return {};
  for (const StoredPiece& piece : pieces) {
    if (!piece.name.lsns.contains(end())) continue;
    const Result<TailContents> contents = read_piece(folder_.store->uncached(), piece);
    if (!contents && contents.error().code == Errc::unavailable)
      return with_context(contents.error(),
                          "the archive has lost log, and waits for the bucket to give it back");
    if (!contents) {
      log::error("cannot use {}: {}", piece.name.text(), contents.error().message);
      continue;
    }
    Lsn lsn = piece.name.lsns.begin;
    Bytes joined;
    for (const ByteView batch : contents->batches) {
      if (!joined.empty() && joined.size() + batch.size() > kRefillBytes) {
        REGROW_TRY(append(lsn, joined));
        lsn = lsn + std::exchange(joined, {}).size();
      }
      joined += batch;
    }
    REGROW_TRY(append(lsn, joined));
    log::info("the bucket gave back the log of database {} up to LSN {}", database_name(identity().database),
              end().value);
  }
  return {};
}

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
  backlog_.reset();
  unsorted_.skip_to(control_.begin, control_.state);
  tail_.end_file();
  return prepare_tail();
}

Result<Handover> Archive::take_over(Epoch epoch, const TakeOver& request, Lsn start) {
  const std::string name = database_name(identity().database);
  if (request.claim == 0)
    return fail(Errc::invalid_argument, "a takeover's claim is never 0; send a random one");
  const bool is_repeat = epoch == identity().epoch && request.claim == control_.claim;
  if (epoch <= identity().epoch && !is_repeat) {
    return fail(Errc::wrong_identity,
                "database {} is in epoch {} already, so epoch {} is not free; check that no other node has "
                "taken over",
                name, identity().epoch.value, epoch.value);
  }
  REGROW_TRY(check_nothing_owed());
  const auto& open = state().open_transactions;
  if (!open.empty() && open.begin()->first < start) {
    return fail(
        Errc::gap,
        "the transaction that began at LSN {} must be rolled back, but the archive of database {} lacks log "
        "before LSN {}; put back the runs that held it and restart the archiver, or start the old node",
        open.begin()->first.value, name, start.value);
  }
  if (!request.dry_run && !is_repeat) {
    // An append that failed may yet be in its file. A later file keeps it out of the log for good.
    REGROW_TRY(prepare_tail());
    Control next = control_;
    next.identity.epoch = epoch;
    next.claim = request.claim;
    REGROW_TRY(save(std::move(next)));
    tail_.end_file();
    log::info("database {} goes on in epoch {} from LSN {}", name, epoch.value, end().value);
  }
  return Handover{{start, end()}, state()};
}

Status Archive::trim(Lsn lsn) {
  const auto kept = std::partition_point(runs_->begin(), runs_->end(),
                                         [&](const RunInfo& run) { return run.lsns.end <= lsn; });
  const Lsn start = std::min(lsn, kept == runs_->end() ? unsorted_.range().begin : kept->lsns.begin);
  if (start <= control_.trimmed && !has_unsaved_trim_) return {};
  Control next = control_;
  next.trimmed = std::max(next.trimmed, start);
  if (start > next.begin) {
    // This state serves only if all later log is lost, and then only has to be safe.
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

Status Archive::append(Lsn lsn, ByteView records) {
  if (lsn > end()) {
    return fail(Errc::gap, "the archive ends at LSN {}, before this batch at {}; send the log from there",
                end().value, lsn.value);
  }
  REGROW_LET(batch, Batch::parse(lsn, records));
  REGROW_LET(is_same, matches(lsn, records));
  if (!is_same || !batch.drop_before(end())) {
    return fail(
        Errc::corrupt,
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
  if (written) add(batch);
  return written;
}

// A node that starts sends its last batch again (R1). If that batch completed a run, its bytes are left only
// in the newest tail file. Since the run has that log, a file that cannot be read must not hold up the
// archive.
bool Archive::matches_sorted(Lsn lsn, ByteView records) const {
  if (tail_.files().empty()) return true;
  const Lsn sorted_end = unsorted_.range().begin;
  const LsnRange both{std::max(lsn, tail_.files().back()), std::min(lsn + records.size(), sorted_end)};
  if (both.begin >= both.end) return true;
  return Backlog(sorted_end, {})
      .matches(tail_, both.begin, records.substr(both.begin - lsn, both.size()))
      .value_or(true);
}

Result<bool> Archive::matches(Lsn lsn, ByteView records) {
  if (!matches_sorted(lsn, records) || !unsorted_.matches(lsn, records)) return false;
  const Lsn from = std::max(lsn, indexed_end());
  if (!backlog_ || from >= lsn + records.size()) return true;
  return backlog_->matches(tail_, from, records.substr(from - lsn));
}

void Archive::add(const Batch& batch) {
  if (!adds_to_backlog()) return unsorted_.add(batch);
  if (!backlog_) {
    backlog_.emplace(indexed_end(), unsorted_.state());
    ++changes_;
  }
  backlog_->add(batch);
}

Status Archive::load_backlog() {
  REGROW_LET(blocks, read_backlog(indexed_end(), std::min(kSliceBytes, unsorted_.run_size())));
  REGROW_LET(log, blocks.unpack(identity().database));
  REGROW_LET(batch, Batch::parse(blocks.lsns.begin, log));
  REGROW_TRY(batch.drop_before(indexed_end()));
  unsorted_.add(batch);
  if (indexed_end() < end()) return {};
  backlog_.reset();
  ++changes_;
  return {};
}

Status Archive::make_durable(const Batch& batch) {
  // The batch that completes a run starts a new file, so that the run makes all earlier files needless.
  const bool ends_file = adds_to_backlog()
                             ? !tail_.needs_new_file() && end() - tail_.files().back() >= unsorted_.run_size()
                             : unsorted_.would_seal(batch);
  if (ends_file) tail_.end_file();
  REGROW_TRY(prepare_tail());
  return tail_.append(batch.lsn, batch.bytes, folder_.mode == ArchiverMode::copy ? Codec::lz4 : Codec::none);
}

Status Archive::prepare_tail() {
  if (tail_.needs_new_file()) REGROW_TRY(tail_.start_file(control_, end(), state()));
  // No new record may follow a control file that an earlier release would accept.
  if (control_.newest_tail == tail_.files().back() && control_.format == kFormatVersion) return {};
  Control next = control_;
  next.newest_tail = tail_.files().back();
  return save(std::move(next));
}

Status Archive::save(Control control) {
  REGROW_TRY(write_control(*folder_.store, control));
  control_ = std::move(control);
  control_.format = kFormatVersion;
  ++changes_;
  return {};
}

void Archive::seal() {
  unsorted_.seal();
  tail_.end_file();
}

void Archive::seal_lingering() {
  if (unsorted_.range().begin >= std::exchange(end_at_last_look_, end()) || !unsorted_.sealed().empty() ||
      backlog_)
    return;
  seal();
  // With a new file, the run makes all earlier ones needless. After a failure, the next append tries again.
  static_cast<void>(prepare_tail());
}

void Archive::replace_runs(LsnRange lsns, const RunInfo* added) {
  auto runs = std::make_shared<std::vector<RunInfo>>(*runs_);
  const auto first = std::partition_point(runs->begin(), runs->end(),
                                          [&](const RunInfo& run) { return run.lsns.begin < lsns.begin; });
  const auto last =
      std::partition_point(first, runs->end(), [&](const RunInfo& run) { return run.lsns.end <= lsns.end; });
  for (const RunInfo& run : std::span(first, last)) {
    control_.damaged_runs.erase(run.lsns.begin);
    needless_runs_.push_back(run);
  }
  const auto place = runs->erase(first, last);
  if (added != nullptr) runs->insert(place, *added);
  runs_ = std::move(runs);
  ++changes_;
}

void Archive::add_run(const RunInfo& run) {
  add_merged_run(run);
  // The archive may have begun anew while the run was written.
  if (run.lsns.end <= control_.begin) return;
  REGROW_ASSERT(run.lsns == unsorted_.sealed().front()->range());
  unsorted_.drop_oldest();
}

void Archive::add_merged_run(const RunInfo& run) {
  if (run.lsns.end <= control_.trimmed) return needless_runs_.push_back(run);
  replace_runs(run.lsns, &run);
}

std::optional<MergeJob> Archive::next_merge() const {
  std::vector<RunInfo> inputs = MergePolicy::choose(*runs_, control_.damaged_runs);
  if (inputs.empty()) return std::nullopt;
  return MergeJob{identity(), origin(), std::move(inputs)};
}

bool Archive::has_run(const RunInfo& run) const {
  const auto found = std::partition_point(
      runs_->begin(), runs_->end(), [&](const RunInfo& other) { return other.lsns.begin < run.lsns.begin; });
  return found != runs_->end() && *found == run;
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
  const Lsn sorted_end = unsorted_.range().begin;
  const Lsn oldest = runs_->empty() ? sorted_end : runs_->front().lsns.begin;
  ArchiveView view{
      identity(), origin(),         oldest, sorted_end, runs_, unsorted_.workspaces(), control_.damaged_runs,
      began(),    control_.inherits};
  if (view.workspaces.empty()) view.idle_state = unsorted_.state();
  view.has_backlog = has_backlog();
  return view;
}

ArchiveStatus Archive::status() const {
  const Lsn sorted_end = unsorted_.range().begin;
  const Lsn durable_end = std::clamp(tail_.doubtful_from().value_or(end()), sorted_end, end());
  ArchiveStatus status{identity(), {}, sorted_end, durable_end, static_cast<std::uint32_t>(runs_->size())};
  status.origin = origin();
  status.claim = control_.claim;
  status.is_encrypted = folder_.cipher != nullptr;
  Lsn reached = began();
  const auto expect_next = [&](Lsn begin) {
    if (begin > reached) status.warnings.push_back(lost_log_text({reached, begin}));
  };
  for (const RunInfo& run : *runs_) {
    expect_next(run.lsns.begin);
    reached = std::max(reached, run.lsns.end);
    if (control_.damaged_runs.contains(run.lsns.begin)) {
      status.warnings.push_back(
          fmt::format("the run {} is missing or damaged; put back a copy of it and run `regrow backup "
                      "verify`, or take a new backup so that it is not needed",
                      run.file_name()));
    }
    status.run_bytes += run.file_bytes;
  }
  expect_next(status.sorted_lsn);
  if (control_.awaits_node) status.warnings.push_back(check_nothing_owed().error().message);
  if (!last_write_) status.warnings.push_back(last_write_.error().message);
  return status;
}

}  // namespace regrow::archiver
