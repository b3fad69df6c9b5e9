#include "common/format/replay.hpp"

#include <algorithm>

#include "common/format/block.hpp"
#include "common/format/redo.hpp"
#include "common/format/run_block.hpp"

namespace regrow {

Replay::Replay(DatabaseId database, PageRange pages, Lsn target, char* memory)
    : database_(database), pages_(pages), target_(target), memory_(memory), gaps_(pages.size()) {}

Status Replay::load_images(Lsn min_lsn, std::uint32_t page_count, std::span<const ByteView> blocks,
                           DatabaseId owner) {
  std::vector<bool> loaded(pages_.size());
  for (const ByteView block : blocks) {
    REGROW_LET(contents, open_block(block, sealing_id(database_, owner), scratch_));
    if (contents.size() % kPageBytes != 0) return fail(Errc::corrupt, "an image block holds part of a page");
    for (; !contents.empty(); contents.remove_prefix(kPageBytes)) {
      const PageId id = Page::id_of(contents);
      if (!pages_.contains(id)) continue;
      contents.copy(page(id).data(), kPageBytes);
      if (page(id).kind() == PageKind::tree && !TreePage(page(id)).is_well_formed()) {
        return fail(Errc::corrupt, "the backup's page {} is malformed", id.value);
      }
      loaded[id - pages_.begin] = true;
    }
  }
  for (PageId id = pages_.begin; id < pages_.end; ++id) {
    if (loaded[id - pages_.begin]) continue;
    if (id.value < page_count) return fail(Errc::gap, "the backup's answer lacks page {}", id.value);
    std::memset(page(id).data(), 0, kPageBytes);
    page(id).set_id(id);
  }
  covered_ = min_lsn;
  return {};
}

// R3: the log must go on without a hole from where the pages are.
Status Replay::check_meets(Lsn start) const {
  if (start <= covered_) return {};
  return fail(Errc::gap, "the log from LSN {} to {} is missing", covered_.value, start.value);
}

Status Replay::apply_slice(LsnRange cover, std::span<const ByteView> blocks, DatabaseId owner) {
  REGROW_TRY(check_meets(cover.begin));
  for (const ByteView block : blocks) {
    REGROW_LET(contents, open_block(block, sealing_id(database_, owner), scratch_));
    REGROW_TRY(for_each_run_record(contents, pages_, [&](const LogRecord& record) { apply(record); }));
  }
  covered_ = std::max(covered_, cover.end);
  return invalid_;
}

Status Replay::apply_log(Lsn start, ByteView records) {
  REGROW_TRY(check_meets(start));
  REGROW_TRY(for_each_record(start, records, [&](const LogRecord& record) { apply(record); }));
  covered_ = std::max(covered_, start + records.size());
  return invalid_;
}

void Replay::apply(const LogRecord& record) {
  if (!pages_.contains(record.page) || !record.is_page_record() || record.lsn >= target_ || !invalid_) return;
  Lsn& gap = gaps_[record.page - pages_.begin];
  switch (apply_redo(page(record.page), record)) {
    case RedoOutcome::applied:
      if (record.lsn >= gap) gap = {};
      break;
    case RedoOutcome::present:
      break;
    case RedoOutcome::gap:
      gap = std::max(gap, record.lsn);
      break;
    case RedoOutcome::invalid:
      invalid_ = fail(Errc::corrupt, "the log record at LSN {} does not fit page {}", record.lsn.value,
                      record.page.value);
      break;
  }
}

Status Replay::finish() const {
  REGROW_TRY(invalid_);
  REGROW_TRY(check_meets(target_));
  for (PageId id = pages_.begin; id < pages_.end; ++id) {
    if (const Lsn gap = gaps_[id - pages_.begin]; gap != Lsn{}) {
      return fail(Errc::gap, "log records of page {} between LSN {} and {} are missing", id.value,
                  page(id).lsn().value, gap.value);
    }
  }
  return {};
}

}  // namespace regrow
