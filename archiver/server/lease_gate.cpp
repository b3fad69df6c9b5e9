#include "archiver/server/lease_gate.hpp"

namespace regrow::archiver {

Result<LeaseBook> LeaseGate::open_book(Ports& ports, const ArchiveFolder& folder) {
  return LeaseBook::open(ports, folder.path + "/leases", [&] {
    const bool is_from_bucket = folder.bucket && folder.bucket->index().owner().is_taking_over;
    return is_from_bucket ? std::vector<DatabaseId>() : databases_of_format_1(*folder.store, kControlSuffix);
  });
}

LeaseGate::LeaseGate(Ports& ports, ArchiveSet& archives, LeaseBook leases)
    : ports_(ports), archives_(archives), leases_(std::move(leases)) {
  note_losses();
}

void LeaseGate::note_losses() {
  for (const DatabaseId database : leases_.databases()) {
    const Archive* archive = archives_.find_any_epoch(database);
    // After a failure, `attach` tries again before it clears the sign of the loss.
    if (archive == nullptr || archive->awaits_node())
      static_cast<void>(leases_.of(database).begin_probation());
  }
}

Result<Lsn> LeaseGate::attach(Identity identity, const Attach& attach) {
  const Result<Archive*> archive = archives_.find(identity);
  // R15: the probation is durable before the archive goes on as if nothing were lost. A node's log that
  // starts beyond the archive's end shows a loss too. A database without a lease file is on probation as it
  // is.
  const bool has_lost_log = archive ? (*archive)->awaits_node() || attach.start > (*archive)->end()
                                    : archive.error().code == Errc::not_found;
  if (has_lost_log && leases_.has(identity.database))
    REGROW_TRY(leases_.of(identity.database).begin_probation());
  return archives_.attach(identity, attach);
}

Result<Handover> LeaseGate::take_over(Identity identity, const TakeOver& request) {
  const Archive* archive = archives_.find_any_epoch(identity.database);
  // The other cases change nothing: they are refused, or repeat a takeover that is over.
  const bool ends_epoch =
      archive != nullptr && !request.dry_run && identity.epoch > archive->identity().epoch;
  if (!ends_epoch) return archives_.take_over(identity, request);
  Lease& lease = leases_.of(identity.database);
  REGROW_TRY(lease.check_attempt(request.lapse_id, request.taker, ports_.now()));
  REGROW_LET(handover, archives_.take_over(identity, request));
  lease.void_attempts();
  return std::move(handover);
}

Status LeaseGate::drop(DatabaseId database) {
  return archives_.drop(database).and_then([&] { return leases_.forget(database); });
}

Result<Lsn> LeaseGate::renew(Identity identity) {
  REGROW_LET(archive, archives_.find(identity));
  return archive->confirm_epoch().map([&] { return archive->durable_end(); });
}

Result<Lsn> LeaseGate::release(Identity identity, const Release& request) {
  REGROW_LET(archive, archives_.find(identity));
  leases_.of(identity.database).release(request, ports_.now());
  return archive->durable_end();
}

Result<Lsn> LeaseGate::query(DatabaseId database, const StandingQuery& query) {
  const Archive* archive = archives_.find_any_epoch(database);
  if (archive == nullptr) return unknown_database(database);
  if (query.standby) REGROW_TRY(leases_.of(database).note_standby(*query.standby, ports_.now()));
  return archive->durable_end();
}

Standing LeaseGate::standing_after(const Request& request) {
  const DatabaseId database = request.identity.database;
  if (const auto* query = std::get_if<StandingQuery>(&request.body)) return standing(database, query->taker);
  const Lsn end = archives_.all().at(database).durable_end();
  Lease& lease = leases_.of(database);
  const auto* asked = std::get_if<Renew>(&request.body);
  Standing standing =
      asked != nullptr ? lease.renew(asked->lease, end, ports_.now()) : lease.standing({}, ports_.now());
  if (!request.is<Append>()) return with_details(database, std::move(standing));
  standing.epoch = standing.log_epoch = request.identity.epoch;
  standing.log = {end, end};
  standing.attempt = 0;
  return standing;
}

Standing LeaseGate::standing(DatabaseId database, const Taker& taker) {
  return with_details(database, leases_.of(database).standing(taker, ports_.now()));
}

// Adds what is too costly to work out for each append.
Standing LeaseGate::with_details(DatabaseId database, Standing standing) {
  const Archive& archive = archives_.all().at(database);
  standing.epoch = standing.log_epoch = archive.identity().epoch;
  standing.log = {archives_.unbroken_log(database).back().begin, archive.durable_end()};
  standing.attempt = 0;
  leases_.of(database).add_members(standing, ports_.now());
  return standing;
}

}  // namespace regrow::archiver
