#pragma once

#include "archiver/lookup/archive_view.hpp"

namespace regrow::archiver {

// The runs of one archive. They are in LSN order and never overlap (R5), but there may be holes between them.
// An Archive owns the list, on ingest's thread. Views share the vector, so each change makes a new vector.
class RunList {
 public:
  using Runs = std::vector<RunInfo>;

  explicit RunList(Runs runs) : runs_(std::make_shared<const Runs>(std::move(runs))) {}

  const std::shared_ptr<const Runs>& shared() const { return runs_; }
  bool contains(const RunInfo& run) const;
  // Where the first run that ends after `lsn` begins, if there is such a run.
  std::optional<Lsn> first_begin_after(Lsn lsn) const;
  // Takes out all runs within `lsns`, and gives them. Puts `added` in their place, unless it is null.
  Runs replace(LsnRange lsns, const RunInfo* added);

 private:
  std::shared_ptr<const Runs> runs_;
};

// Adds the size of an archive's runs to its status, and a warning for each hole and each damaged run.
void describe_runs(const ArchiveView& archive, ArchiveStatus& status);

}  // namespace regrow::archiver
