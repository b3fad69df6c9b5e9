#include "backupd/catalog/coverage.hpp"

#include <algorithm>

namespace regrow::backupd {

Coverage coverage_of(const Database& database, const ArchiveFacts& archive,
                     const std::function<bool(const Backup&)>& is_in_bucket) {
  Coverage coverage;
  for (const LsnRange stretch : archive.stretches) {
    // R7: a clone must roll back what was open at its backup, so the log must reach back to that.
    const auto oldest = std::ranges::find_if(database.usable, [&](const auto& backup) {
      return stretch.begin <= backup->oldest_open_lsn && backup->end_lsn <= stretch.end;
    });
    if (oldest == database.usable.end()) continue;
    const Lsn from = std::max((*oldest)->end_lsn, database.origin.fork_lsn);
    if (from <= stretch.end) coverage.restorable.push_back({{from, stretch.end}, (*oldest)->unix_ms});
  }
  // R13: log in the bucket is of use only with a backup there that the log continues. And a takeover refuses
  // to go on if any backup is ahead of the log.
  for (const auto& backup : database.usable) {
    if (!is_in_bucket(*backup)) continue;
    if (backup->end_lsn > archive.uploaded.end) return {coverage.restorable};
    if (backup->min_lsn >= archive.stretches.back().begin) coverage.uploaded_lsn = archive.uploaded.end;
  }
  return coverage;
}

}  // namespace regrow::backupd
