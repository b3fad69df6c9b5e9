#include "node/btree/page_editor.hpp"

namespace regrow::node {
namespace {

// A page's full image is logged after this much other log for it, which bounds the replay of a hot page.
constexpr std::uint32_t kLogBetweenImagesBytes = 32 * kKiB;

}  // namespace

RecordRef PageEditor::replace(Page page, Page source, const ChangeLink& link) {
  encode_image(redo_, source);
  return apply(page, RecordType::page_image, link);
}

RecordRef PageEditor::insert(Page page, std::size_t slot, const Cell& cell, const ChangeLink& link) {
  encode_insert(redo_, slot, cell);
  return apply(page, RecordType::page_change, link);
}

RecordRef PageEditor::erase(Page page, std::size_t slot, std::size_t cells, const ChangeLink& link) {
  encode_erase(redo_, slot, cells);
  return apply(page, RecordType::page_change, link);
}

RecordRef PageEditor::splice(Page page, std::size_t slot, std::size_t at, std::size_t removed, ByteView added,
                             std::uint8_t flags, const ChangeLink& link) {
  encode_splice(redo_, slot, at, removed, added, flags);
  return apply(page, RecordType::page_change, link);
}

RecordRef PageEditor::write(Page page, std::size_t at, ByteView bytes, const ChangeLink& link) {
  encode_write(redo_, at, bytes);
  return apply(page, RecordType::page_change, link);
}

RecordRef PageEditor::apply(Page page, RecordType type, const ChangeLink& link) {
  Frame& frame = pool_.frame_of(page);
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
