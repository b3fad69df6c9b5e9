#include "archiver/bucket/tail_upload.hpp"

#include "archiver/folder/control.hpp"
#include "archiver/log/limits.hpp"

namespace regrow::archiver {
namespace {

// Whether the bucket has each ancestor's log up to the fork. Without that log, a clone's own log cannot be
// used.
bool has_ancestors(const ArchiveViews& views, const std::map<DatabaseId, Lsn>& ends,
                   const ArchiveView* archive) {
  for (std::size_t count = 0; archive->inherits && count < views.size(); ++count) {
    const auto parent = views.find(archive->origin.parent);
    if (parent == views.end()) break;
    if (ends.at(parent->first) < archive->origin.fork_lsn) return false;
    archive = &parent->second;
  }
  return true;
}

}  // namespace

std::map<DatabaseId, TailUpload::Files> TailUpload::list_files() const {
  std::map<DatabaseId, Files> all;
  for (const BucketIndex::Kept& kept : index_.list_kept("")) {
    // A missing run still counts here. Like a damaged run, it is a hole that must not hold up the log after
    // it.
    if (kept.is_missing && !kept.file.name.ends_with(kRunSuffix)) continue;
    if (const std::optional<RunInfo> run = parse_run_name(kept.file.name)) {
      all[run->database].runs_end = std::max(all[run->database].runs_end, run->lsns.end);
    } else if (const std::optional<PieceName> piece = PieceName::parse(kept.file.name)) {
      Files& files = all[piece->database];
      (index_.last_task_for(kept.file.name) == 0 ? files.pieces : files.leaving).push_back(piece->lsns);
    }
  }
  return all;
}

// A view is made only after its control file is published, so the outbox's last task for that file uploads
// what the view shows, or a later version.
std::optional<TailUpload::Beginning> TailUpload::uploaded_control(const ArchiveView& archive) {
  ControlUpload& control = controls_[archive.identity.database];
  const auto note_progress = [&] {
    if (control.waiting && index_.is_done(control.task))
      control.uploaded = std::exchange(control.waiting, std::nullopt);
  };
  note_progress();
  if (const Beginning current{archive.identity.epoch, archive.began};
      !control.waiting && control.uploaded != current) {
    control.waiting = current;
    control.task = index_.last_task_for(control_name(archive.identity.database));
    note_progress();
  }
  return control.uploaded;
}

Status TailUpload::step(const ArchiveViews& views, Instant now) {
  std::map<DatabaseId, Files> files = list_files();
  std::map<DatabaseId, Lsn> ends;
  std::vector<std::string> needless;
  Status outcome;
  for (const auto& [database, archive] : views) {
    const std::optional<Beginning> control = uploaded_control(archive);
    const Lsn sorted_end = std::max(files[database].runs_end, control.value_or(Beginning{}).lsn);
    Lsn& reached = ends[database] = sorted_end;
    for (const LsnRange piece : files[database].pieces) {
      if (piece.begin <= reached) reached = std::max(reached, piece.end);
      // A piece that ends exactly where the runs end is kept, because it gives a takeover the state at that
      // LSN.
      if (piece.end < sorted_end) needless.push_back(PieceName{database, piece}.text());
    }
    bool may_upload = outcome && control && control->epoch == archive.identity.epoch;
    // Until a damaged piece has left the bucket, a takeover would stop at it, so the log after it does not
    // count.
    for (const LsnRange piece : files[database].leaving) {
      if (piece.end < sorted_end) continue;
      reached = std::min(reached, piece.begin);
      may_upload = false;
    }
    const Lsn end = archive.end();
    if (may_upload) outcome = upload(archive, end, reached);

    Uploaded& uploaded = uploaded_.try_emplace(database, Uploaded{.caught_up_at = now}).first->second;
    uploaded.epoch = control.value_or(Beginning{}).epoch;
    if (reached >= end) uploaded.caught_up_at = now;
    reached = std::min(reached, archive.end());
  }
  // R13: only log that a takeover could use is reported as uploaded.
  for (const auto& [database, archive] : views)
    uploaded_[database].end = has_ancestors(views, ends, &archive) ? ends[database] : Lsn{};

  // A piece may have been under way when its clone was dropped.
  for (const auto& [database, uploaded] : std::map(uploaded_)) {
    if (views.contains(database)) continue;
    for (const LsnRange piece : files[database].pieces) needless.push_back(PieceName{database, piece}.text());
    uploaded_.erase(database);
    controls_.erase(database);
  }
  REGROW_TRY(folder_.bucket->remove_all(needless));
  return outcome;
}

Status TailUpload::upload(const ArchiveView& archive, Lsn until, Lsn& reached) {
  for (const auto& workspace : archive.workspaces) {
    while (reached < until && workspace->range().contains(reached)) {
      const Piece piece = make_piece(archive, *workspace, reached, kMaxPieceBytes);
      REGROW_LET(draft, folder_.store->uncached().create(piece.name.text()));
      REGROW_TRY(draft->append(piece.file));
      REGROW_TRY(draft->publish());
      reached = piece.name.lsns.end;
    }
  }
  return {};
}

}  // namespace regrow::archiver
