#pragma once

#include "archiver/archive_recovery.hpp"
#include "archiver/archive_view.hpp"

namespace regrow::archiver {

// The structs of the same names in schemas/archive.capnp say what these mean.
struct Attach {
  Origin origin;
  Lsn start;
  std::uint32_t page_count = 0;
  Lsn end;
};

struct TakeOver {
  std::uint64_t claim = 0;
  bool dry_run = false;
};

struct Handover {
  LsnRange lsns;
  LogState state;
};

struct ArchiveStatus {
  Identity identity;
  Lsn start;
  Lsn sorted_end;
  Lsn durable_end;
  std::uint32_t runs = 0;
  std::uint64_t run_bytes = 0;
  std::vector<std::string> warnings;
  std::vector<std::string> disks;
};

// The files that one archive relies on. It may go to another thread.
struct Inventory {
  DatabaseId database;
  std::deque<Lsn> tail;
  std::shared_ptr<const std::vector<RunInfo>> runs;
  std::set<Lsn> damaged_runs;
};

// One database's archive: its runs, and the log after them, both in the tail and in workspaces. Log enters
// a workspace only once it is durable. For one thread. The folder must outlive it.
class Archive {
 public:
  static Result<Archive> create(const ArchiveFolder& folder, std::uint64_t run_size, Identity identity,
                                const Attach& attach);
  Archive(const ArchiveFolder& folder, ArchiveParts parts);

  // Its node is back. If that no longer has the log at the archive's end, the archive begins anew.
  Status attach(const Attach& attach);
  // Returns once the records are durable. An error leaves the archive as it was.
  Status append(Lsn lsn, ByteView records);
  // R11.
  Result<Handover> take_over(Epoch epoch, const TakeOver& request);

  // Ends the next run here, before it has its full size.
  void seal();
  // A workspace that was the oldest sealed one has become this run.
  void add_run(const RunInfo& run);
  void note_damaged_run(const RunInfo& run);
  // The tail files that runs have made needless, for the caller to remove.
  std::vector<std::string> release_tail_files() { return tail_.release(unsorted_.range().begin); }

  Identity identity() const { return control_.identity; }
  const Origin& origin() const { return control_.origin; }
  Lsn end() const { return unsorted_.range().end; }
  const UnsortedLog& unsorted() const { return unsorted_; }
  // Stays current for as long as version() stays the same.
  ArchiveView view() const;
  std::uint64_t version() const {
    return unsorted_.version() + control_.identity.epoch.value + runs_->size();
  }
  ArchiveStatus status() const;
  Inventory inventory() const { return {identity().database, tail_.files(), runs_, control_.damaged_runs}; }

 private:
  Lsn unbroken_start() const;
  Status check_nothing_owed() const;
  Status begin_anew(const Attach& attach);
  Status prepare_tail();
  Status make_durable(const Batch& batch);
  Status save(Control control);

  const ArchiveFolder& folder_;
  Control control_;
  std::shared_ptr<const std::vector<RunInfo>> runs_;
  Tail tail_;
  UnsortedLog unsorted_;
  Status last_write_;
};

}  // namespace regrow::archiver
