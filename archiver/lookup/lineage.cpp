#include "archiver/lookup/lineage.hpp"

#include <algorithm>

namespace regrow::archiver {

Result<Lineage> lineage_of(const ArchiveViews& views, DatabaseId database) {
  auto found = views.find(database);
  if (found == views.end()) return unknown_database(database);
  Lineage lineage{{&found->second}};
  Lsn until = Lsn::max();
  // The count ends the loop if parents form a cycle, which only forged files could cause.
  for (std::size_t count = 1; count < views.size() && found->second.inherits; ++count) {
    const Origin& origin = found->second.origin;
    until = std::min(until, origin.fork_lsn);
    found = views.find(origin.parent);
    if (found == views.end()) break;
    if (found->second.origin.fork_lsn < until) lineage.push_back({&found->second, until});
  }
  return lineage;
}

const Ancestor& owner_of(const Lineage& lineage, Lsn lsn) {
  return *std::find_if(lineage.rbegin(), lineage.rend() - 1,
                       [&](const Ancestor& ancestor) { return lsn < ancestor.until; });
}

std::vector<Stretch> stretches_of(const Lineage& lineage) {
  auto oldest = lineage.begin();
  while (oldest + 1 != lineage.end() && oldest->archive->start <= oldest->archive->origin.fork_lsn) ++oldest;

  std::vector<Stretch> all;
  for (auto ancestor = std::make_reverse_iterator(oldest + 1); ancestor != lineage.rend(); ++ancestor) {
    const ArchiveView& archive = *ancestor->archive;
    const auto add = [&](LsnRange lsns, const RunInfo* run, const Workspace* workspace) {
      if (lsns.begin >= ancestor->until) return;
      all.push_back({{lsns.begin, std::min(lsns.end, ancestor->until)}, &archive, run, workspace});
    };
    for (const RunInfo& run : *archive.runs) add(run.lsns, &run, nullptr);
    for (const auto& workspace : archive.workspaces) add(workspace->range(), nullptr, workspace.get());
    if (archive.workspaces.empty()) add({archive.sorted_end, archive.sorted_end}, nullptr, nullptr);
  }
  return all;
}

std::vector<LsnRange> unbroken_ranges(std::span<const Stretch> stretches) {
  std::vector<LsnRange> ranges;
  for (const Stretch& stretch : stretches) {
    if (stretch.is_damaged()) continue;
    if (ranges.empty() || ranges.back().end != stretch.lsns.begin) ranges.push_back(stretch.lsns);
    ranges.back().end = stretch.lsns.end;
  }
  return ranges;
}

}  // namespace regrow::archiver
