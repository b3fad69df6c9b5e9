#pragma once

#include "archiver/runs/run_writer.hpp"
#include "common/io/metadata.hpp"

namespace regrow::archiver {

// The order to sort one sealed workspace into a run, which ingest posts to the sorter.
struct RunJob {
  Identity identity;
  Origin origin;
  std::shared_ptr<const Workspace> workspace;
};

// Sorts a sealed workspace into a run, a step at a time. The sorter owns it, on its own thread. The store and
// the metadata must outlive it. After a failure, make a new Sort, which starts a new file (R9).
class Sort {
 public:
  Sort(FileStore& store, Metadata& metadata, RunJob job)
      : store_(store), metadata_(metadata), job_(std::move(job)) {}

  // Writes about `bytes` of log. The last step publishes the run, then registers it (R6), and gives it.
  Result<std::optional<RunInfo>> step(std::size_t bytes);

 private:
  FileStore& store_;
  Metadata& metadata_;
  RunJob job_;
  std::unique_ptr<FileStore::Draft> draft_;
  std::optional<RunWriter> writer_;
  std::vector<Workspace::Slot> sorted_;
  std::size_t next_ = 0;
  std::vector<ChangedRange> ranges_;
};

}  // namespace regrow::archiver
