#include "archiver/merge/merge_policy.hpp"

#include <algorithm>
#include <span>

#include "archiver/log/limits.hpp"

namespace regrow::archiver {

std::vector<RunInfo> MergePolicy::choose(const std::vector<RunInfo>& runs, const std::set<Lsn>& damaged) {
  std::uint64_t kept = 0;
  for (const RunInfo& run : runs) kept += run.lsns.size();
  const std::uint64_t most_bytes = std::min(kept / kShare, kMaxMergedLogBytes);

  std::span<const RunInfo> best;
  std::uint64_t best_cost = UINT64_MAX;  // The bytes that are copied for each run that the merge saves.
  for (std::size_t first = 0; first < runs.size(); ++first) {
    std::uint64_t largest = 0;
    std::uint64_t chapters = 0;
    for (std::size_t count = 1; count <= std::min(kMaxMergeInputs, runs.size() - first); ++count) {
      const RunInfo& last = runs[first + count - 1];
      const std::uint64_t bytes = last.lsns.end - runs[first].lsns.begin;
      const bool meets = count == 1 || runs[first + count - 2].lsns.end == last.lsns.begin;
      largest = std::max(largest, last.lsns.size());
      chapters += last.chapters;
      if (!meets || damaged.contains(last.lsns.begin) || bytes > most_bytes || chapters > kMaxChapters) break;
      if (count < kMinInputs || bytes < kGrowth * largest || bytes / (count - 1) >= best_cost) continue;
      best = {&runs[first], count};
      best_cost = bytes / (count - 1);
    }
  }
  return {best.begin(), best.end()};
}

}  // namespace regrow::archiver
