#pragma once

#include <map>
#include <optional>

#include "archiver/archive.hpp"

namespace regrow::archiver {

// Append in schemas/archive.capnp says what this means. It borrows the records.
struct Append {
  Lsn lsn;
  ByteView records;
  std::uint64_t checksum = 0;
};

// A run that is waiting to be written. It may go to another thread.
struct RunJob {
  Identity identity;
  Origin origin;
  SealedWorkspace workspace;

  // Sorts, publishes and registers it. After a failure it may be called again.
  Result<RunInfo> perform(const ArchiveFolder& folder) const;
};

// The archives of all databases, with one memory budget for their workspaces. It writes the tail itself, and
// hands out the slow work: writing runs and removing files. For one thread.
class ArchiveSet {
 public:
  static Result<ArchiveSet> recover(std::shared_ptr<const ArchiveFolder> folder, std::uint64_t run_size);

  // Each returns the end of the durable log.
  Result<Lsn> attach(Identity identity, const Attach& attach);
  Result<Lsn> append(Identity identity, const Append& append);
  Result<Handover> take_over(Identity identity, const TakeOver& request);
  // Gives not_found or wrong_identity (R10).
  Result<Archive*> find(Identity identity);

  // While false, appends must wait. There is then always a job that makes room.
  bool has_room() const;
  std::size_t memory_bytes() const;
  // Ends a database's next run here, before it has its full size.
  void seal(DatabaseId database) { archives_.at(database).seal(); }

  // Databases take turns. A job is offered until its run is added, so do one at a time.
  std::optional<RunJob> next_job() const;
  void add_run(const RunInfo& run);
  void note_damaged_run(const RunInfo& run) { archives_.at(run.database).note_damaged_run(run); }
  // The paths of tail files that are needless since the last call.
  std::vector<std::string> release_tail_files();

  // The views that have changed since the last call. Lookups must get them before an append is acknowledged.
  std::vector<ArchiveView> take_changed_views();
  ArchiveView view(DatabaseId database) const { return archives_.at(database).view(); }
  std::vector<ArchiveStatus> status() const;
  std::vector<Inventory> inventories() const;

 private:
  ArchiveSet(std::shared_ptr<const ArchiveFolder> folder, std::uint64_t run_size)
      : folder_(std::move(folder)), run_size_(run_size) {}

  Status adopt(DatabaseId database, ArchiveFiles files);
  void limit_open_workspaces();

  std::shared_ptr<const ArchiveFolder> folder_;
  std::uint64_t run_size_;
  std::map<DatabaseId, Archive> archives_;
  std::map<DatabaseId, std::uint64_t> taken_versions_;
  std::map<std::string, std::string> damaged_files_;
  DatabaseId last_written_;
};

}  // namespace regrow::archiver
