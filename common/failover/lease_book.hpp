#pragma once

#include <map>

#include "common/failover/lease.hpp"
#include "common/io/file_store.hpp"
#include "common/telemetry/report.hpp"

namespace regrow {

// A daemon's Lease for each database, each kept in a lease file (common/failover/lease_file.hpp) in one
// folder. A database whose file is missing or damaged is on probation. That covers a daemon that is new to
// the database, and a daemon that is back from the bucket.
//
// One actor owns the book, and its calls block. The ports must outlive it.
class LeaseBook {
 public:
  // Gives the databases that a release without leases has stored. They have no lease file, and yet have
  // forgotten nothing. It is called only if the folder does not exist.
  using OldDatabases = std::function<std::vector<DatabaseId>()>;

  // It works on a disk that is full or read-only. A file of a later format version fails it.
  static Result<LeaseBook> open(Ports& ports, std::string folder, const OldDatabases& old_databases);

  // Makes a lease, on probation, if the database has none. It lasts until `forget`.
  Lease& of(DatabaseId database);
  bool has(DatabaseId database) const { return leases_.contains(database); }
  std::vector<DatabaseId> databases() const;
  // For a clone that was dropped: removes, durably, each file in the folder that is named after it.
  Status forget(DatabaseId database);
  const std::string& folder() const { return folder_; }

 private:
  LeaseBook(Ports& ports, std::string folder)
      : ports_(&ports), folder_(std::move(folder)), started_(ports.now()) {}

  Lease& add(DatabaseId database, const std::optional<LeaseRecord>& saved);

  Ports* ports_;
  std::string folder_;
  Instant started_;
  std::map<DatabaseId, Lease> leases_;
};

// The databases whose control files, which are those with this suffix, are of format 1.
std::vector<DatabaseId> databases_of_format_1(FileStore& files, std::string_view control_suffix);

// Adds the metrics that both daemons have. `daemon` becomes a label.
void report_standing(Report& report, const char* daemon, DatabaseId database, const Standing& standing);

}  // namespace regrow
