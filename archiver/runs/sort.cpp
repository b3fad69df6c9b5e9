#include "archiver/runs/sort.hpp"

#include "archiver/runs/run_registry.hpp"

namespace regrow::archiver {
namespace {

// Sorted order jumps about the workspace, so nearly every record is a cache miss.
constexpr std::size_t kPrefetchDistance = 16;

}  // namespace

Result<std::optional<RunInfo>> Sort::step(std::size_t bytes) {
  const Workspace& workspace = *job_.workspace;
  if (!writer_) {
    REGROW_LET(draft, store_.create(RunInfo{job_.identity.database, workspace.range()}.file_name()));
    draft_ = std::move(draft);
    writer_.emplace(*draft_, job_.identity, job_.origin, workspace.range());
    sorted_ = workspace.sorted_page_records();
  }
  for (std::size_t done = 0; next_ < sorted_.size(); ++next_) {
    if (done >= bytes) return std::nullopt;
    if (next_ + kPrefetchDistance < sorted_.size()) workspace.prefetch(sorted_[next_ + kPrefetchDistance]);
    const Workspace::Slot slot = sorted_[next_];
    const RunKey key{slot.page(), workspace.lsn_of(slot)};
    const ByteView record = workspace.record(slot);
    note_change(ranges_, key.page, key.lsn);
    REGROW_TRY(writer_->add_page_record(key, slot.is_image(), record));
    done += record.size();
  }
  REGROW_TRY(writer_->add_chapter(workspace.events().blocks(), ranges_));
  REGROW_LET(run, writer_->finish());
  REGROW_TRY(register_run(metadata_, run));
  return run;
}

}  // namespace regrow::archiver
