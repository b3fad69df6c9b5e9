#pragma once

#include <set>
#include <vector>

#include "archiver/runs/run_format.hpp"

namespace regrow::archiver {

// Chooses the runs to merge next. It has no state. A run's size here is the size of its log, and not of its
// file.
//
// A merge takes adjacent runs, and makes a run that is at least kGrowth times as large as any input. So the
// runs form tiers of a few runs each, and a byte is copied once for each tier. No merge makes a run of more
// than 1/kShare of the archive: trimming removes only whole runs, so this bounds the log that is kept
// although nobody needs it.
class MergePolicy {
 public:
  static constexpr std::size_t kMinInputs = 4;
  static constexpr std::uint64_t kGrowth = 3;
  static constexpr std::uint64_t kShare = 4;

  // `runs` is in LSN order, and `damaged` has the first LSNs of the runs that must be left alone. Gives no
  // runs if no merge is due.
  static std::vector<RunInfo> choose(const std::vector<RunInfo>& runs, const std::set<Lsn>& damaged);
};

}  // namespace regrow::archiver
