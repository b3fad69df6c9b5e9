#pragma once

#include "archiver/archive_folder.hpp"
#include "archiver/archive_view.hpp"
#include "archiver/tail.hpp"
#include "archiver/unsorted_log.hpp"

namespace regrow::archiver {

// Attach and ArchiveStatus in schemas/archive.capnp say what these two mean.
struct Attach {
  Origin origin;
  Lsn start;
  std::uint32_t page_count = 0;
};

struct ArchiveStatus {
  Identity identity;
  Lsn start;
  Lsn sorted_end;
  Lsn durable_end;
  std::uint32_t runs = 0;
  std::uint64_t run_bytes = 0;
  std::vector<std::string> warnings;
};

// One database's archive: its runs, and the log after them, both in the tail and in workspaces. Log enters
// a workspace only once it is durable. For one thread. The folder must outlive it.
class Archive {
 public:
  static Result<Archive> create(const ArchiveFolder& folder, std::uint64_t run_size, Identity identity,
                                const Attach& attach);
  // There is at least one run or one tail file.
  static Result<Archive> recover(const ArchiveFolder& folder, std::uint64_t run_size, DatabaseId database,
                                 std::vector<RunInfo> runs, std::deque<Lsn> tail_files);

  // Returns once the records are durable. An error leaves the archive as it was.
  Status append(Lsn lsn, ByteView records);
  // Ends the next run here, before it has its full size.
  void seal();
  // The oldest sealed workspace has become this run.
  void add_run(const RunInfo& run);
  // The tail files that runs have made needless, for the caller to remove.
  std::vector<std::string> release_tail_files() { return tail_.release(unsorted_.range().begin); }

  Identity identity() const { return identity_; }
  const Origin& origin() const { return origin_; }
  Lsn end() const { return unsorted_.range().end; }
  const UnsortedLog& unsorted() const { return unsorted_; }
  // Stays current for as long as unsorted().version() stays the same.
  ArchiveView view() const;
  ArchiveStatus status() const;

 private:
  Archive(Identity identity, const Origin& origin, std::vector<RunInfo> runs, Tail tail,
          UnsortedLog unsorted);

  Lsn start() const { return runs_->empty() ? unsorted_.range().begin : runs_->front().lsns.begin; }
  Status make_durable(const Batch& batch);

  Identity identity_;
  Origin origin_;
  std::shared_ptr<const std::vector<RunInfo>> runs_;
  Tail tail_;
  UnsortedLog unsorted_;
  Status last_write_;
};

}  // namespace regrow::archiver
