#include "backupd/steward.hpp"

#include "common/address.hpp"

namespace regrow::backupd {

Steward::Steward(const Settings& settings, Catalog& catalog, const GuardedClock& clock)
    : settings_(settings.backup),
      archiver_address_(settings.archiver.address),
      catalog_(catalog),
      clock_(clock),
      archiver_(clock.now()),
      schedule_(settings_, catalog, archiver_, clock),
      retention_(settings_, catalog, archiver_, clock) {}

Steward::Contact& Steward::contact(DatabaseId database) {
  return contacts_.try_emplace(database, Contact{clock_.now(), clock_.now()}).first->second;
}

void Steward::on_tick() {
  archiver_.poll();
  std::erase_if(drops_, [&](const auto& drop) {
    if (clock_.now() - drop.second.begun <= kArchiverSilenceLimit) {
      archiver_.drop(drop.second.clone, drop.first);
      return false;
    }
    dropped_.push_back({drop.first, fail(Errc::unavailable, "backupd cannot reach the archiver at {}",
                                         short_address(archiver_address_))});
    return true;
  });
}

void Steward::on_archive_reply(const Bytes& reply) {
  const ArchiveLink::Answer answer = archiver_.on_reply(reply, clock_.now());
  if (answer.is_status) return review();
  const bool is_busy = !answer.outcome && answer.outcome.error().code == Errc::busy;
  if (!is_busy && drops_.erase(answer.id) > 0) dropped_.push_back({answer.id, answer.outcome});
  retention_.on_answer(answer);
}

void Steward::review() {
  const std::shared_ptr<const CatalogView> view = catalog_.view();
  for (const auto& [id, database] : view->databases) {
    Contact& node = contact(id);
    if (const ArchiveFacts* archive = archiver_.find(id)) {
      node.last_archived = clock_.now();
      const bool has_grown = std::exchange(node.archive_end, archive->end()) < archive->end();
      if (has_grown && clock_.now() - node.last_attach > kNodeSilenceLimit) node.is_deserted = true;
    }
    schedule_.set_deserted(id, node.is_deserted);
    if (!node.is_deserted) retention_.review(id);
  }
  if (std::optional<RollJob> job = schedule_.next_job()) job_ = std::move(job);
}

void Steward::on_attach(DatabaseId database) {
  contact(database).last_attach = clock_.now();
  contact(database).is_deserted = false;
}

void Steward::on_new_archiver(const std::string& address) {
  archiver_address_ = address;
  archiver_.reset(clock_.now());
  retention_.forget_trims();
}

Status Steward::fork(Identity clone, const Origin& origin) {
  // The status may be a moment old, so it is believed only about the log that it knew of.
  const ArchiveFacts* archive = is_archiver_silent() ? nullptr : archiver_.find(origin.parent);
  return catalog_.fork(clone, origin, clock_.later_ms(), [&](const Backup& backup) {
    return archive == nullptr || backup.oldest_open_lsn == origin.fork_lsn ||
           archive->covers({backup.oldest_open_lsn, std::min(origin.fork_lsn, archive->end())});
  });
}

Result<std::uint64_t> Steward::begin_drop(DatabaseId clone) {
  REGROW_TRY(catalog_.view()->check_droppable(clone));
  const std::uint64_t ticket = archiver_.drop(clone);
  drops_[ticket] = {clone, clock_.now()};
  return ticket;
}

void Steward::forget(DatabaseId clone) {
  schedule_.forget(clone);
  retention_.forget(clone);
  contacts_.erase(clone);
}

std::vector<std::string> Steward::warnings(DatabaseId database, const std::optional<Error>& refusal) const {
  const auto node = contacts_.find(database);
  const bool is_unknown =
      node != contacts_.end() && archiver_.last_heard() - node->second.last_archived > kArchiverSilenceLimit;
  if (is_archiver_silent() || is_unknown) {
    std::string why = is_archiver_silent() ? "it does not answer" : "it does not have this database";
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
  return all;
}

}  // namespace regrow::backupd
