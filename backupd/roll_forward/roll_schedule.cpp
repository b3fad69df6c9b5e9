#include "backupd/roll_forward/roll_schedule.hpp"

#include "common/telemetry/log.hpp"

namespace regrow::backupd {
namespace {

using namespace std::chrono_literals;

constexpr Duration kDemandLifetime = 5s;
constexpr Duration kFirstPause = 1s;
constexpr Duration kLongestPause = 5min;
constexpr Settings::Time kLeastWindowInterval = 10s;

bool satisfies(const Backup& backup, const RequestRoll& request) {
  return backup.id > request.newer_than && backup.min_lsn >= request.lsn;
}

}  // namespace

Result<RollProgress> RollSchedule::request(DatabaseId id, const RequestRoll& request) {
  REGROW_LET(database, catalog_.view()->find_any_epoch(id));
  State& state = states_[id];
  if (!database->usable.empty() && satisfies(*database->usable.back(), request)) {
    return RollProgress{database->usable.back()->info()};
  }

  // Asks for a status now, so that the caller need not wait for the next tick.
  const std::uint64_t poll = running_ && state.demand ? 0 : archiver_.poll();
  const Instant now = clock_.now();
  if (!state.demand || now - state.demand->last_asked > kDemandLifetime)
    state.demand = Demand{request, poll, now, now};
  Demand& demand = *state.demand;
  demand.last_asked = now;
  demand.request = request;
  if (const Status possible = check_demand(*database, demand); !possible) {
    state.demand.reset();
    return Failure(possible.error());
  }
  // A job of another database is hurried too, since this request waits for it.
  if (running_) running_->signals->is_hurried = true;
  if (running_ && running_->order.base->identity.database == id)
    return RollProgress{.pages_left = running_->signals->pages_left};
  return RollProgress{.pages_left = database->usable.empty() ? 0 : database->usable.back()->page_count};
}

Status RollSchedule::check_demand(const Database& database, Demand& demand) const {
  if (demand.failure) return Failure(*demand.failure);
  const Instant now = clock_.now();
  if (now - std::max(archiver_.last_heard(), demand.waits_since) > kArchiverSilenceLimit) {
    return fail(Errc::unavailable, "backupd cannot reach the archiver; check its archiver.address");
  }
  if (archiver_.status_id() < demand.first_poll) return {};
  REGROW_TRY(check_chain(database));
  const Lsn end = archiver_.find(database.identity.database)->end();
  if (end >= demand.request.lsn) return {};
  if (std::exchange(demand.archive_end, end) != end) demand.waits_since = now;
  if (now - demand.waits_since <= kArchiverSilenceLimit) return {};
  return fail(Errc::unavailable, "the archive stays at LSN {}, short of {}; see `regrow status`", end.value,
              demand.request.lsn.value);
}

Status RollSchedule::check_chain(const Database& database) const {
  const DatabaseId id = database.identity.database;
  if (database.usable.empty()) return fail(Errc::gap, "database {:016x} has no usable backup", id.value);
  const ArchiveFacts* archive = archiver_.find(id);
  // An archive of an earlier epoch may hold a history that a takeover ended. The log of a later epoch must
  // not go into a backup of the current epoch either (R11).
  if (archive == nullptr || archive->identity.epoch != database.identity.epoch) {
    return fail(Errc::gap, "backupd's archiver has no archive of database {:016x} in epoch {}", id.value,
                database.identity.epoch.value);
  }
  const Backup& newest = *database.usable.back();
  if (archive->stretches.back().begin <= newest.min_lsn) return {};
  return fail(Errc::gap, "the archive does not reach back to backup {}", newest.id.value);
}

void RollSchedule::note_upload(DatabaseId database) {
  states_[database].upload_until = clock_.now() + kUploadPrecedence;
  if (running_ && running_->order.base->identity.database == database) running_->signals->is_cancelled = true;
}

void RollSchedule::forget(DatabaseId database) {
  note_upload(database);
  states_.erase(database);
}

bool RollSchedule::is_due(const Database& database, const State& state) const {
  const Backup& newest = *database.usable.back();
  if (!settings_.roll_forward || state.has_moved_away) return false;
  if (state.failed_base == newest.id && clock_.now() < state.retry_from) return false;

  // Log after the newest backup cannot be reclaimed, so a tight retention calls for more frequent backups.
  std::uint64_t most_log = settings_.roll_forward_log;
  if (settings_.retention_size > 0) most_log = std::min(most_log, settings_.retention_size / 4 + 1);
  const Settings::Time interval =
      std::min(settings_.roll_forward_interval, std::max(settings_.retention, kLeastWindowInterval));

  const Lsn end = archiver_.find(database.identity.database)->end();
  const std::uint64_t log = end - std::min(end, std::max(newest.min_lsn, database.origin.fork_lsn));
  // A backup from the future was stamped by a wrong clock, and counts as old.
  const bool is_old = std::abs(clock_.unix_ms() - newest.unix_ms) >= interval.count();
  return log >= most_log || (is_old && (log > 0 || newest.is_inherited()));
}

bool RollSchedule::is_overtaken(const Backup& base) {
  const Result<const Database*> database = catalog_.view()->find_any_epoch(base.identity.database);
  return !database || (*database)->usable.empty() || (*database)->usable.back().get() != &base;
}

std::optional<RollJob> RollSchedule::next_job() {
  if (running_) {
    if (is_overtaken(*running_->order.base)) running_->signals->is_cancelled = true;
    return std::nullopt;
  }
  const Instant now = clock_.now();
  const Database* chosen = nullptr;
  std::pair<bool, Instant> best;  // The lowest rank wins: first a waiting caller, then the oldest turn.
  for (const auto& [id, database] : catalog_.view()->databases) {
    State& state = states_[id];
    if (state.demand &&
        (now - state.demand->last_asked > kDemandLifetime ||
         (!database.usable.empty() && satisfies(*database.usable.back(), state.demand->request)))) {
      state.demand.reset();
    }
    if (now < state.upload_until || !check_chain(database)) continue;
    const Lsn end = archiver_.find(id)->end();
    const bool is_wanted = state.demand && !state.demand->failure && end >= state.demand->request.lsn;
    if (end < database.usable.back()->end_lsn || !(is_wanted || is_due(database, state))) continue;
    if (const std::pair rank(!is_wanted, state.last_begun); chosen == nullptr || rank < best) {
      chosen = &database;
      best = rank;
    }
  }
  if (chosen == nullptr) return std::nullopt;

  const DatabaseId id = chosen->identity.database;
  const ArchiveFacts& archive = *archiver_.find(id);
  states_[id].last_begun = now;
  running_ =
      RollJob{{chosen->usable.back(), archive.identity.epoch, archive.end(), catalog_.image_counter(id)},
              std::make_shared<RollSignals>()};
  running_->signals->is_hurried = !best.first;
  running_->signals->pages_left = chosen->usable.back()->page_count;
  return running_;
}

void RollSchedule::on_finished(RollForward& job, Status outcome) {
  REGROW_ASSERT(running_);
  const bool is_cancelled = std::exchange(running_, std::nullopt)->signals->is_cancelled;
  const Backup& base = job.base();
  // After a takeover, the next status gives the new epoch.
  if (is_cancelled || is_overtaken(base) || (!outcome && outcome.error().code == Errc::wrong_identity)) {
    return job.discard();
  }

  State& state = states_[base.identity.database];
  if (outcome) {
    REGROW_ASSERT(job.is_done() && job.backup().min_lsn >= base.end_lsn);
    Backup backup = job.backup();
    backup.identity = catalog_.view()->databases.at(base.identity.database).identity;
    backup.origin = base.origin;
    backup.unix_ms = clock_.unix_ms();
    const auto added = catalog_.add(std::move(backup), job.ranges());
    if (added) {
      ++completed_;
      return;
    }
    outcome = Failure(added.error());
  }
  job.discard();
  if (job.damage()) catalog_.note_damage(*job.damage());
  note_failure(state, base, outcome.error());
}

void RollSchedule::note_failure(State& state, const Backup& base, const Error& error) {
  ++failed_;
  const bool is_repeat = std::exchange(state.failed_base, base.id) == base.id;
  state.pause = is_repeat ? std::min(2 * state.pause, kLongestPause) : kFirstPause;
  state.retry_from = clock_.now() + state.pause;
  state.failure = with_context(error, fmt::format("backup {} of database {:016x} cannot be rolled forward",
                                                  base.id.value, base.identity.database.value))
                      .value();
  log::error("{}", state.failure->message);
  // A caller that asked for the roll-forward gets the failure. Otherwise the failure is a warning, until a
  // later attempt succeeds.
  if (state.demand) state.demand->failure = std::exchange(state.failure, std::nullopt);
}

std::optional<Error> RollSchedule::problem(const Database& database) const {
  const auto state = states_.find(database.identity.database);
  if (state == states_.end() || database.usable.empty()) return std::nullopt;
  return state->second.failed_base == database.usable.back()->id ? state->second.failure : std::nullopt;
}

}  // namespace regrow::backupd
