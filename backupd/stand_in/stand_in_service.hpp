#pragma once

#include <span>

#include "backupd/catalog/catalog_view.hpp"
#include "backupd/stand_in/stand_in_log.hpp"
#include "common/failover/lease_book.hpp"
#include "common/store/store.hpp"

namespace regrow::backupd {

// Whether the StandInService answers this request.
inline bool is_for_stand_in(const Request& request) {
  return request.is<Renew, StandIn, Release, StandingQuery, Fence, OpenEpoch, LogQuery>();
}

// What the archiver has said of one database. The epoch is 0 if the archiver lacks the database.
struct ArchivedLog {
  Identity identity;
  Lsn end;
};

// backupd's part in failover: for each database its Lease and its StandInLog, which are kept in the folder
// stand_in/ and never go to a bucket. The two share a thread, so that a fence falls between two syncs: no log
// is acknowledged beyond the end that a taker is told (R15).
//
// The stand-in actor owns it; calls block. The ports and the store's folder must outlive it.
class StandInService {
 public:
  // Call this before the bucket's takeover is finished, so that old files from the bucket are not trusted.
  static Result<std::unique_ptr<StandInService>> open(Ports& ports, const StoreFolder& store);
  StandInService(Ports& ports, const StoreFolder& store, LeaseBook leases);

  // Gives a reply for each request, in order. Adjacent batches of one database share a sync.
  std::vector<Bytes> serve(std::span<const Request* const> requests, const CatalogView& catalog);
  // Takes the archiver's word on every database in the catalog. It also removes one needless file: only one,
  // because a removal can be slow, and leases wait meanwhile.
  void on_archived(std::span<const ArchivedLog> archives);
  // Removes all files of a clone that has left the catalog.
  Status forget(DatabaseId clone);
  void add_metrics(Report& report, const CatalogView& catalog);

 private:
  // A batch that is staged, or was refused, and waits for the sync before it is answered.
  struct Staged {
    const Request* request;
    Status outcome;
  };

  Status recover();
  StandInLog& log_of(DatabaseId database);
  Status stage(const Request& request);
  void answer_staged(std::vector<Bytes>& replies);
  Bytes answer(const Request& request);
  Status carry_out(const Request& request, Bytes& records);
  Standing standing_after(const Request& request, bool has_succeeded);

  Ports& ports_;
  StandInFolder folder_;
  LeaseBook leases_;
  std::map<DatabaseId, StandInLog> logs_;
  std::vector<Staged> staged_;  // All of one identity. Empty between calls.
  std::uint64_t synced_bytes_ = 0;
  Status last_sync_;
};

}  // namespace regrow::backupd
