#include "backupd/retention/retention.hpp"

#include <algorithm>

#include "backupd/base/limits.hpp"
#include "common/telemetry/log.hpp"

namespace regrow::backupd {
namespace {

using namespace std::chrono_literals;

constexpr Duration kTrimResend = 1s;
constexpr Duration kTooLargeWarning = 1min;

// Whether `older` restores all the points up to where `newer` takes over.
bool reaches(const Backup& older, const Backup& newer, const ArchiveFacts& archive) {
  return archive.covers({older.oldest_open_lsn, newer.end_lsn});
}

// While more than kMaxKeptBackups are left, drops the backup whose two neighbours have the least log between
// them.
void thin_out(BackupList& kept, const ArchiveFacts& archive, std::set<BackupId>& surplus) {
  while (kept.size() > kMaxKeptBackups) {
    std::size_t chosen = 0;
    std::uint64_t least = UINT64_MAX;
    for (std::size_t i = 1; i + 1 < kept.size(); ++i) {
      const Backup& before = *kept[i - 1];
      const Backup& after = *kept[i + 1];
      // The first backup after a hole in the archive must stay, because no earlier backup can restore its
      // points.
      if (!reaches(before, *kept[i], archive) && archive.covers({kept[i]->oldest_open_lsn, kept[i]->end_lsn}))
        continue;
      const std::uint64_t log = after.end_lsn - std::min(before.end_lsn, after.end_lsn);
      if (log >= least) continue;
      chosen = i;
      least = log;
    }
    if (chosen == 0) return;
    surplus.insert(kept[chosen]->id);
    kept.erase(kept.begin() + static_cast<std::ptrdiff_t>(chosen));
  }
}

}  // namespace

std::set<BackupId> surplus_backups(const Database& database, const ArchiveFacts& archive,
                                   const RetentionRules& rules) {
  BackupList kept = database.usable;
  std::erase_if(kept, [&](const auto& backup) { return backup->id > rules.past_grace; });
  std::set<BackupId> surplus;
  if (kept.empty()) return surplus;

  // All backups before `first_needed` serve only points that have left the window.
  BackupId first_needed;
  for (const auto& backup : kept) {
    if (backup->id <= rules.aged) first_needed = backup->id;
  }
  if (rules.must_shrink) {
    const bool oldest_is_unusable =
        !database.unusable.empty() && database.unusable.begin()->first < kept.front()->id;
    first_needed = std::max(first_needed, kept[oldest_is_unusable || kept.size() == 1 ? 0 : 1]->id);
  }
  while (kept.front()->id < first_needed) {
    surplus.insert(kept.front()->id);
    kept.erase(kept.begin());
  }
  thin_out(kept, archive, surplus);

  // An unusable backup stays for as long as putting its files back would make more points restorable.
  for (const auto& entry : database.unusable) {
    const auto next =
        std::find_if(kept.begin(), kept.end(), [&](const auto& backup) { return backup->id > entry.first; });
    const bool is_bridged =
        next != kept.end() && next != kept.begin() && reaches(**(next - 1), **next, archive);
    if (entry.first < first_needed || is_bridged) surplus.insert(entry.first);
  }
  return surplus;
}

void Retention::review(DatabaseId id, bool may_trim) {
  const std::shared_ptr<const CatalogView> view = catalog_.view();
  const Database& database = view->databases.at(id);
  State& state = states_[id];
  note_backups(database, state);
  save_ages(database, state);
  const ArchiveFacts* archive = archiver_.find(id);
  // While the newest backup and the archive do not fit together, an operator may need any of the older ones.
  if (archive == nullptr || archive->identity.epoch < database.identity.epoch || database.usable.empty() ||
      database.usable.back()->end_lsn > archive->end() || view->hides_pins_on(id)) {
    return;
  }

  RetentionRules rules{.must_shrink = may_trim && must_shrink(database, *archive, state)};
  for (const auto& [backup, sighting] : state.first_seen) {
    if (age_of(sighting) >= settings_.retention) rules.aged = backup;
    if (clock_.now() - sighting.time >= kRetirementGrace) rules.past_grace = backup;
  }
  const std::set<BackupId> surplus = surplus_backups(database, *archive, rules);
  REGROW_ASSERT(
      !surplus.contains(database.usable.back()->id));  // R7: a restore fetches from the newest backup.
  if (rules.must_shrink && !surplus.empty()) state.next_shrink = clock_.now() + kRetirementGrace;
  for (const BackupId backup : surplus) catalog_.retire(id, backup);
  retired_ += surplus.size();
  if (may_trim) trim(*archive, state);
}

void Retention::note_backups(const Database& database, State& state) const {
  std::map<BackupId, Sighting> first_seen;
  for (const auto& backup : database.usable) {
    // A backup that is not in the bucket yet may never get there, so it replaces no older backup (R13).
    if (catalog_.awaits_upload(*backup)) break;
    const auto known = state.first_seen.find(backup->id);
    first_seen[backup->id] =
        known != state.first_seen.end() ? known->second : Sighting{clock_.now(), catalog_.saved_age(*backup)};
  }
  state.first_seen = std::move(first_seen);
}

// Saves are frequent at first, so that backups also age under a backupd that never runs for long.
void Retention::save_ages(const Database& database, State& state) {
  if (clock_.now() < state.next_save) return;
  state.next_save = clock_.now() + std::min<Duration>(kAgeSaveInterval, 1s + (clock_.now() - started_) / 8);
  // A backup's age decides only whether earlier backups may go, so a lone backup needs none.
  if (database.usable.size() + database.unusable.size() < 2) return;
  std::vector<std::pair<const Backup*, Duration>> ages;
  for (const auto& backup : database.usable) {
    if (const auto seen = state.first_seen.find(backup->id); seen != state.first_seen.end())
      ages.emplace_back(backup.get(), age_of(seen->second));
  }
  catalog_.save_ages(ages);
}

bool Retention::must_shrink(const Database& database, const ArchiveFacts& archive, State& state) const {
  state.blocking_clone = {};
  if (settings_.retention_size == 0 || archive.run_bytes + database.own_bytes() <= settings_.retention_size) {
    state.too_large_since.reset();
    return false;
  }
  // A clone pins all the log, and the log and the newest backup alone are too large. So a shorter window
  // cannot help.
  const Pin pin = catalog_.view()->oldest_pin(database.identity.database);
  if (pin.lsn <= database.oldest_needed_lsn() &&
      archive.run_bytes + database.usable.back()->image_bytes() > settings_.retention_size) {
    state.blocking_clone = pin.clone;
    return false;
  }
  if (!state.too_large_since) state.too_large_since = clock_.now();
  // Shrinks again only once the last step has had its effect on the archive's size.
  return clock_.now() >= state.next_shrink && state.trimmed >= state.trim_lsn &&
         !catalog_.has_pending_manifests();
}

void Retention::trim(const ArchiveFacts& archive, State& state) {
  const DatabaseId id = archive.identity.database;
  const Lsn needed = catalog_.view()->oldest_needed_lsn(id);
  // While a manifest waits to be deleted or uploaded, a crash or a comeback from the bucket may bring an
  // older backup back, with its need for log (R7, R13).
  if (needed <= state.trimmed || catalog_.has_pending_manifests()) return;
  if (needed == state.trim_lsn && clock_.now() - state.trim_sent < kTrimResend) return;
  state.trim_id = archiver_.trim(archive.identity, needed);
  state.trim_lsn = needed;
  state.trim_sent = clock_.now();
}

void Retention::on_answer(const ArchiveLink::Answer& answer) {
  for (auto& [id, state] : states_) {
    if (answer.id == 0 || answer.id != state.trim_id) continue;
    if (answer.outcome) {
      state.trimmed = state.trim_lsn;
      state.refusal.reset();
    } else if (answer.outcome.error().code != Errc::busy && !state.refusal) {
      state.refusal = with_context(answer.outcome.error(), "old log cannot be reclaimed").value();
      log::warning("database {:016x}: {}", id.value, state.refusal->message);
    }
  }
}

void Retention::forget_trims() {
  for (auto& [id, state] : states_) state = {std::move(state.first_seen)};
}

std::vector<std::string> Retention::warnings(DatabaseId database) const {
  std::vector<std::string> all;
  if (catalog_.view()->hides_pins_on(database)) {
    all.emplace_back(
        "nothing is reclaimed, because backupd cannot read a manifest that may be a clone's; see its log "
        "file");
  }
  const auto found = states_.find(database);
  if (found == states_.end()) return all;
  const State& state = found->second;
  if (state.refusal && state.trimmed < catalog_.view()->oldest_needed_lsn(database) &&
      clock_.now() - state.trim_sent < 2 * kTrimResend) {
    all.push_back(state.refusal->message);
  }
  if (state.blocking_clone != DatabaseId{}) {
    all.push_back(
        fmt::format("archive and backups stay above backup.retention_size = {}, because the clone {:016x} "
                    "needs the old log; raise it, or see `regrow clone list`",
                    format_size(settings_.retention_size), state.blocking_clone.value));
  } else if (state.too_large_since && clock_.now() - *state.too_large_since > kTooLargeWarning) {
    all.push_back(fmt::format(
        "archive and backups stay above backup.retention_size = {}, since the newest backup and what clones "
        "need are always kept; raise it, or drop clones",
        format_size(settings_.retention_size)));
  }
  return all;
}

}  // namespace regrow::backupd
