#pragma once

#include <set>
#include <vector>

#include "archiver/runs/run_format.hpp"

namespace regrow::archiver {

// Chooses the runs to merge next. Sizes are those of their log.
//
// A merge takes runs that meet, and makes one at least kGrowth times as large as any of them. So the runs
// form tiers of a few each, and a byte is copied once for each tier. Trimming removes only whole runs, so no
// merge makes one of more than a kShare-th of the archive: that much at most is kept for too long.
class MergePolicy {
 public:
  static constexpr std::size_t kMinInputs = 4;
  static constexpr std::uint64_t kGrowth = 3;
  static constexpr std::uint64_t kShare = 4;

  // `runs` is in LSN order, and `damaged` has the first LSNs of those that must be left alone. Gives none if
  // no merge is due.
  static std::vector<RunInfo> choose(const std::vector<RunInfo>& runs, const std::set<Lsn>& damaged);
};

}  // namespace regrow::archiver
