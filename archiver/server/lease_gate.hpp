#pragma once

#include "archiver/archive/archive_set.hpp"
#include "common/failover/lease_book.hpp"

namespace regrow::archiver {

// The archiver's part in failover (R14, R15). It carries out the requests that concern both a database's
// archive and its Lease, and puts the database on probation whenever the archive has lost log.
//
// Ingest owns it, on its own thread, so a lease is never granted between a takeover's check and the end of
// the epoch. The ports and the archives must outlive it.
class LeaseGate {
 public:
  // Call this before the archives are recovered, which raises the format of their control files.
  static Result<LeaseBook> open_book(Ports& ports, const ArchiveFolder& folder);

  LeaseGate(Ports& ports, ArchiveSet& archives, LeaseBook leases);
  // Call this whenever the archives have been recovered again.
  void note_losses();

  // As in ArchiveSet.
  Result<Lsn> attach(Identity identity, const Attach& attach);
  Result<Handover> take_over(Identity identity, const TakeOver& request);
  Status drop(DatabaseId database);
  // These three give the end of the durable log. `renew` only checks that the caller may have a lease.
  Result<Lsn> renew(Identity identity);
  Result<Lsn> release(Identity identity, const Release& request);
  Result<Lsn> query(DatabaseId database, const StandingQuery& query);

  // For a request that has succeeded: carries out its lease request, and gives the standing for its reply.
  Standing standing_after(const Request& request);
  // The archiver must have the database.
  Standing standing(DatabaseId database, const Taker& taker = {});

 private:
  Standing with_details(DatabaseId database, Standing standing);

  Ports& ports_;
  ArchiveSet& archives_;
  LeaseBook leases_;
};

}  // namespace regrow::archiver
