#pragma once

#include "archiver/runs/run_writer.hpp"

namespace regrow::archiver {

// Sorts a sealed workspace and publishes it as a run, a step at a time. The run writer owns it, on its own
// thread. The store and the workspace must outlive it. After a failure, make a new Sort, which starts a new
// file (R9).
class Sort {
 public:
  Sort(FileStore& store, Identity identity, const Origin& origin, const Workspace& workspace)
      : store_(store), identity_(identity), origin_(origin), workspace_(workspace) {}

  // Writes about this much log. Gives the run once it is published.
  Result<std::optional<RunInfo>> step(std::size_t bytes);

 private:
  FileStore& store_;
  Identity identity_;
  Origin origin_;
  const Workspace& workspace_;
  std::unique_ptr<FileStore::Draft> draft_;
  std::optional<RunWriter> writer_;
  std::vector<Workspace::Slot> sorted_;
  std::size_t next_ = 0;
  std::vector<ChangedRange> ranges_;
};

// In one step.
Result<RunInfo> write_run(FileStore& store, Identity identity, const Origin& origin,
                          const Workspace& workspace);

}  // namespace regrow::archiver
