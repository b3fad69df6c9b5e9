#include "archiver/bucket/run_prefetch.hpp"

namespace regrow::archiver {

void RunPrefetch::on_lookup(const ArchiveView& archive, Lsn from) {
  if (bucket_ == nullptr) return;
  Lsn& lowest = lowest_from_.try_emplace(archive.identity.database, Lsn::max()).first->second;
  if (from >= lowest) return;
  std::vector<const RunInfo*> runs;
  std::uint64_t bytes = 0;
  for (const RunInfo& run : *archive.runs) {
    if (run.lsns.end <= from || run.lsns.end > lowest) continue;
    runs.push_back(&run);
    bytes += run.chapters_at;
  }
  lowest = from;
  if (bytes > bucket_->prefetch_room()) return;
  for (const RunInfo* run : runs) files_.prefetch(run->file_name(), 0, run->chapters_at);
}

}  // namespace regrow::archiver
