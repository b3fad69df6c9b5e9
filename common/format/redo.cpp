#include "common/format/redo.hpp"

namespace regrow {
namespace {

enum class Change : char { insert = 1, erase, splice, write };

void begin_change(Bytes& out, Change change, std::size_t place) {
  out.clear();
  out.push_back(static_cast<char>(change));
  append_varint(out, place);
}

bool apply_image(Page page, ByteReader in) {
  const ByteView head = in.sized();
  const ByteView tail = in.rest();
  if (!in.ok() || head.size() + tail.size() > kPageBytes - kPageBodyAt) return false;
  char* const hole = page.data() + kPageBodyAt + head.copy(page.data() + kPageBodyAt, head.size());
  std::memset(hole, 0, kPageBytes - kPageBodyAt - head.size() - tail.size());
  tail.copy(page.data() + kPageBytes - tail.size(), tail.size());
  return page.kind() == PageKind::space_map || TreePage(page).is_well_formed();
}

bool apply_insert(TreePage page, std::size_t slot, ByteReader in) {
  Cell cell;
  cell.flags = in.fixed<std::uint8_t>();
  cell.key = in.sized();
  cell.value = in.rest();
  if (!in.ok() || slot > page.count() || (!page.is_leaf() && cell.value.size() != sizeof(PageId)) ||
      cell.key.size() + cell.value.size() > TreePage::kMaxCellPayload ||
      TreePage::footprint(cell) > page.free_bytes()) {
    return false;
  }
  page.insert(slot, cell);
  return true;
}

bool apply_erase(TreePage page, std::size_t slot, ByteReader in) {
  const std::size_t cells = in.varint32();
  if (!in.ok() || slot + cells > page.count()) return false;
  page.erase(slot, cells);
  return true;
}

bool apply_splice(TreePage page, std::size_t slot, ByteReader in) {
  const auto flags = in.fixed<std::uint8_t>();
  const std::size_t at = in.varint32();
  const std::size_t removed = in.varint32();
  const ByteView added = in.rest();
  if (!in.ok() || slot >= page.count() || !page.is_leaf()) return false;
  const Cell old = page.cell(slot);
  if (at + removed > old.value.size() || added.size() > removed + page.free_bytes() ||
      old.key.size() + old.value.size() - removed + added.size() > TreePage::kMaxCellPayload) {
    return false;
  }
  page.splice(slot, at, removed, added, flags);
  return true;
}

bool apply_change(Page page, ByteReader in) {
  const auto change = in.fixed<Change>();
  const std::size_t place = in.varint32();
  if (!in.ok() || page.kind() != (change == Change::write ? PageKind::space_map : PageKind::tree))
    return false;
  switch (change) {
    case Change::insert:
      return apply_insert(TreePage(page), place, in);
    case Change::erase:
      return apply_erase(TreePage(page), place, in);
    case Change::splice:
      return apply_splice(TreePage(page), place, in);
    case Change::write:
      if (place <= kPageBodyAt || place + in.rest().size() > kPageBytes) return false;
      in.rest().copy(page.data() + place, in.rest().size());
      return true;
  }
  return false;
}

}  // namespace

void encode_image(Bytes& out, Page page) {
  std::size_t hole_start = page.view().find_last_not_of('\0') + 1;
  std::size_t hole_end = kPageBytes;
  if (page.kind() == PageKind::tree) {
    hole_start = TreePage(page).slots_end();
    hole_end = TreePage(page).heap_start();
  }
  out.clear();
  append_sized(out, page.view().substr(kPageBodyAt, hole_start - kPageBodyAt));
  out.append(page.view().substr(hole_end));
}

void encode_insert(Bytes& out, std::size_t slot, const Cell& cell) {
  begin_change(out, Change::insert, slot);
  out.push_back(static_cast<char>(cell.flags));
  append_sized(out, cell.key);
  out.append(cell.value);
}

void encode_erase(Bytes& out, std::size_t slot, std::size_t cells) {
  begin_change(out, Change::erase, slot);
  append_varint(out, cells);
}

void encode_splice(Bytes& out, std::size_t slot, std::size_t at, std::size_t removed, ByteView added,
                   std::uint8_t flags) {
  begin_change(out, Change::splice, slot);
  out.push_back(static_cast<char>(flags));
  append_varint(out, at);
  append_varint(out, removed);
  out.append(added);
}

void encode_write(Bytes& out, std::size_t at, ByteView bytes) {
  begin_change(out, Change::write, at);
  out.append(bytes);
}

RedoOutcome apply_redo(Page page, const LogRecord& record) {
  if (record.lsn <= page.lsn()) return RedoOutcome::present;
  if (record.type == RecordType::page_image) {
    if (!apply_image(page, ByteReader(record.redo))) return RedoOutcome::invalid;
    page.set_id(record.page);
  } else {
    // R3: a change applies only to the exact version of the page that it was made on.
    if (record.previous != page.lsn()) return RedoOutcome::gap;
    if (!apply_change(page, ByteReader(record.redo))) return RedoOutcome::invalid;
  }
  page.set_lsn(record.lsn);
  return RedoOutcome::applied;
}

}  // namespace regrow
