#include "backupd/server/maintenance.hpp"

#include "common/telemetry/log.hpp"
#include "common/wire/address.hpp"

namespace regrow::backupd {

Maintenance::Maintenance(const Settings& settings, Catalog& catalog, const ClockReading& clock)
    : settings_(settings.backup),
      archiver_address_(settings.archiver.address),
      catalog_(catalog),
      clock_(clock),
      archiver_(clock.now()),
      schedule_(settings_, catalog, archiver_, clock),
      retention_(settings_, catalog, archiver_, clock) {
  // A roll-forward would make an archiver that only copies sort its log.
  if (settings.archiver.mode == ArchiverMode::copy) settings_.roll_forward = false;
}

Maintenance::Contact& Maintenance::contact(DatabaseId database) {
  return contacts_.try_emplace(database, Contact{clock_.now(), clock_.now()}).first->second;
}

void Maintenance::on_tick() {
  archiver_.poll();
  std::erase_if(drops_, [&](const auto& drop) {
    if (clock_.now() - drop.second.begun <= kArchiverSilenceLimit) {
      archiver_.drop(drop.second.clone, drop.first);
      return false;
    }
    dropped_.push_back({drop.first, drop.second.clone,
                        fail(Errc::unavailable, "backupd cannot reach the archiver at {}",
                             short_address(archiver_address_))});
    return true;
  });
  drop_abandoned_clones();
}

// The command that made a temporary clone drops it, unless the command's host has died. A drop that fails
// here is tried again after the same wait.
void Maintenance::drop_abandoned_clones() {
  for (const auto& [id, database] : catalog_.view()->databases) {
    if (!database.is_temporary) continue;
    std::int64_t& ticks = contact(id).silent_ticks;
    if (++ticks * kArchivePollInterval < kAbandonedCloneLimit) continue;
    ticks = 0;
    if (begin_drop(id)) log::info("dropping the temporary clone {:016x}, whose node has gone", id.value);
  }
}

void Maintenance::on_archive_reply(const Bytes& reply) {
  const ArchiveLink::Answer answer = archiver_.on_reply(reply, clock_.now());
  if (answer.is_status) return review();
  const bool is_busy = !answer.outcome && answer.outcome.error().code == Errc::busy;
  if (!is_busy && drops_.contains(answer.id))
    dropped_.push_back({answer.id, drops_.extract(answer.id).mapped().clone, answer.outcome});
  retention_.on_answer(answer);
}

void Maintenance::review() {
  const std::shared_ptr<const CatalogView> view = catalog_.view();
  for (const auto& [id, database] : view->databases) {
    Contact& node = contact(id);
    if (const ArchiveFacts* archive = archiver_.find(id)) {
      node.last_archived = clock_.now();
      const bool has_grown = std::exchange(node.archive_end, archive->end()) < archive->end();
      if (has_grown && clock_.now() - node.last_attach > kNodeSilenceLimit) node.has_moved_away = true;
      if (node.unseen_end && archive->end() >= *node.unseen_end) node.unseen_end.reset();
    }
    if (half_made_for(database) > kHalfMadeCloneLimit && view->check_droppable(id) && catalog_.drop(id)) {
      forget(id);
      continue;
    }
    schedule_.set_moved_away(id, node.has_moved_away);
    if (!node.has_moved_away) retention_.review(id, node.has_attached);
  }
  if (std::optional<RollJob> job = schedule_.next_job()) job_ = std::move(job);
}

Duration Maintenance::half_made_for(const Database& database) const {
  const auto node = contacts_.find(database.identity.database);
  if (node == contacts_.end() || node->second.has_attached || database.usable.size() != 1 ||
      !database.usable.front()->is_inherited())
    return {};
  // An archiver that also lacks log that the parent needs has lost its files, which may yet be put back.
  const ArchiveFacts* parent = archiver_.find(database.origin.parent);
  if (parent == nullptr || !catalog_.view()->databases.contains(database.origin.parent)) return {};
  if (!parent->covers({catalog_.view()->oldest_needed_lsn(database.origin.parent), parent->end()})) return {};
  return archiver_.last_heard() - node->second.last_archived;
}

void Maintenance::on_attach(DatabaseId database, Lsn archived) {
  Contact& node = contact(database);
  node.last_attach = clock_.now();
  node.has_moved_away = false;
  node.has_attached = true;
  node.silent_ticks = 0;
  if (!node.unseen_end) node.unseen_since = clock_.now();
  node.unseen_end = std::min(node.unseen_end.value_or(archived), archived);
}

void Maintenance::on_new_archiver(const std::string& address) {
  archiver_address_ = address;
  archiver_.reset(clock_.now());
  retention_.forget_trims();
}

Status Maintenance::fork(Identity clone, const Origin& origin, bool is_temporary) {
  // The status may be a moment old, so it says nothing about log beyond the end that it shows.
  const ArchiveFacts* archive = is_archiver_silent() ? nullptr : archiver_.find(origin.parent);
  const auto has_log = [&](const Backup& backup) {
    return archive == nullptr || backup.oldest_open_lsn == origin.fork_lsn ||
           archive->covers({backup.oldest_open_lsn, std::min(origin.fork_lsn, archive->end())});
  };
  return catalog_.fork(clone, origin, clock_.unix_ms(), has_log, is_temporary);
}

Result<std::uint64_t> Maintenance::begin_drop(DatabaseId clone) {
  REGROW_TRY(catalog_.view()->check_droppable(clone));
  const std::uint64_t drop_id = archiver_.drop(clone);
  drops_[drop_id] = {clone, clock_.now()};
  return drop_id;
}

void Maintenance::forget(DatabaseId clone) {
  schedule_.forget(clone);
  retention_.forget(clone);
  contacts_.erase(clone);
}

std::size_t Maintenance::failing_jobs() const {
  std::size_t count = 0;
  const std::shared_ptr<const CatalogView> view = catalog_.view();
  for (const auto& [id, database] : view->databases) {
    if (is_archiver_silent() || schedule_.problem(database)) ++count;
    if (is_archiver_silent() || !retention_.warnings(id).empty()) ++count;
  }
  return count;
}

std::vector<std::string> Maintenance::warnings(DatabaseId database,
                                               const std::optional<Error>& refusal) const {
  const auto node = contacts_.find(database);
  const bool is_unknown =
      node != contacts_.end() && archiver_.last_heard() - node->second.last_archived > kArchiverSilenceLimit;
  const bool is_stale = node != contacts_.end() && node->second.unseen_end &&
                        archiver_.last_heard() - node->second.unseen_since > kArchiverSilenceLimit;
  if (is_archiver_silent() || is_unknown || is_stale) {
    std::string why = is_archiver_silent() ? "it does not answer"
                      : is_unknown         ? "it does not have this database"
                                           : "the node ships its log to another";
    if (refusal) why = refusal->message;
    return {fmt::format(
        "backupd neither rolls backups forward nor reclaims space, because it cannot use the archiver at {}: "
        "{}; give backupd the right archiver.address",
        short_address(archiver_address_), why)};
  }
  std::vector<std::string> all = retention_.warnings(database);
  if (const auto problem = schedule_.problem(catalog_.view()->databases.at(database))) {
    all.push_back(problem->message);
  }
  // Only a damaged oldest backup needs a warning. A damaged backup between two others costs nothing, and the
  // node replaces a damaged newest backup.
  const Database& own = catalog_.view()->databases.at(database);
  if (!own.unusable.empty() && !own.usable.empty() && own.unusable.begin()->first < own.usable.front()->id) {
    all.push_back(
        fmt::format("the oldest backup is not usable, so clones reach back only to backup {}: {}; put the "
                    "file back and restart backupd, or let that backup leave backup.retention",
                    own.usable.front()->id.value, own.unusable.begin()->second));
  }
  for (const auto& [id, clone] : catalog_.view()->databases) {
    if (clone.origin.parent != database || half_made_for(clone) <= kArchiverSilenceLimit) continue;
    all.push_back(fmt::format(
        "the clone {:016x} was only half made, and holds on to old log; backupd drops it after {} minutes",
        id.value, kHalfMadeCloneLimit.count()));
  }
  return all;
}

}  // namespace regrow::backupd
