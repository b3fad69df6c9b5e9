#include "node/btree/page_editor.hpp"

namespace regrow::node {
namespace {

// A page's full image is logged after this much other log for it, which bounds the replay of a hot page.
constexpr std::uint32_t kLogBetweenImagesBytes = 32 * kKiB;

}  // namespace

RecordRef PageEditor::apply(Page page, RecordType type, const ChangeLink& link) {
  Frame& frame = pool_.frame_of(page);
  // R2: the record names the page's previous LSN, which must be the page's latest. Only a full image can do
  // without.
  REGROW_ASSERT(frame.used && (page.lsn() == index_[frame.page] || type == RecordType::page_image));
  LogRecord record{.type = type,
                   .group_goes_on = link.group_goes_on,
                   .page = frame.page,
                   .previous = page.lsn(),
                   .txn = link.txn,
                   .undo_next = link.undo_next,
                   .redo = redo_,
                   .body = link.undo};
  log_.append(record);
  const RedoOutcome outcome = apply_redo(page, record);
  REGROW_ASSERT(outcome == RedoOutcome::applied);
  index_.set(frame.page, record.lsn);
  if (!frame.is_dirty()) pool_.mark_dirty(frame, record.lsn);

  frame.log_since_image += static_cast<std::uint32_t>(log_.end() - record.lsn);
  if (type == RecordType::page_image) frame.log_since_image = 0;
  if (frame.log_since_image >= kLogBetweenImagesBytes) {
    replace(page, page, {.group_goes_on = link.group_goes_on});
  }
  return {record.lsn, frame.page};
}

}  // namespace regrow::node
