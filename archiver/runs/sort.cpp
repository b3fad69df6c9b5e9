#include "archiver/runs/sort.hpp"

namespace regrow::archiver {
namespace {

// Sorted order jumps about the workspace, so nearly every record is a cache miss.
constexpr std::size_t kPrefetchDistance = 16;

}  // namespace

Result<std::optional<RunInfo>> Sort::step(std::size_t bytes) {
  if (!writer_) {
    REGROW_LET(draft, store_.create(RunInfo{identity_.database, workspace_.range()}.file_name()));
    draft_ = std::move(draft);
    writer_.emplace(*draft_, identity_, origin_, workspace_.range());
    sorted_ = workspace_.sorted_page_records();
  }
  for (std::size_t done = 0; next_ < sorted_.size(); ++next_) {
    if (done >= bytes) return std::nullopt;
    if (next_ + kPrefetchDistance < sorted_.size()) workspace_.prefetch(sorted_[next_ + kPrefetchDistance]);
    const Workspace::Slot slot = sorted_[next_];
    const RunKey key{slot.page(), workspace_.lsn_of(slot)};
    const ByteView record = workspace_.record(slot);
    note_change(ranges_, key.page, key.lsn);
    REGROW_TRY(writer_->add_page_record(key, slot.is_image(), record));
    done += record.size();
  }
  REGROW_TRY(writer_->add_chapter(workspace_.events().blocks(), ranges_));
  REGROW_LET(run, writer_->finish());
  return run;
}

Result<RunInfo> write_run(FileStore& store, Identity identity, const Origin& origin,
                          const Workspace& workspace) {
  REGROW_LET(run, Sort(store, identity, origin, workspace).step(SIZE_MAX));
  return *run;
}

}  // namespace regrow::archiver
