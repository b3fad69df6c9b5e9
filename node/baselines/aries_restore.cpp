#include "node/baselines/aries_restore.hpp"

#include <algorithm>

#include "common/format/redo.hpp"

namespace regrow::node {
namespace {

constexpr std::size_t kMostCopies = 4;
constexpr std::size_t kMostChunks = 4;

BufferPool& emptied(BufferPool& pool) {
  for (Frame& frame : pool.frames()) {
    if (frame.is_dirty()) pool.mark_clean(frame);
    if (frame.used) pool.evict(frame);
  }
  return pool;
}

}  // namespace

AriesRestore::AriesRestore(BufferPool& pool, RecoveryIndex& index, RestoreManager& restore, Work& work,
                           Lsn target)
    : index_(index), restore_(restore), work_(work), pool_(emptied(pool), work), target_(target) {}

void AriesRestore::advance(Lsn archived) {
  if (failed_ || !restore_.can_write()) return;
  copy_backup();
  if (!fetching_.empty() || copies_writing_ > 0) return;
  for (bool moved = true; moved && !failed_;) {
    moved = read_ahead();
    moved = replay() || moved;
  }
  if (failed_) return;
  scan_log(archived);
  if (!scan_.lsns.empty() || !chunks_.empty() || !pool_.try_flush()) return;
  if (const Status finished = finish(); !finished) give_up(finished.error());
}

void AriesRestore::copy_backup() {
  const PageId end = restore_.map().all_pages().end;
  while (next_to_copy_ < end && fetching_.size() + copies_writing_ < kMostCopies) {
    const PageRange pages{next_to_copy_, next_to_copy_ + std::min(kMaxFetchPages, end - next_to_copy_)};
    // With a target of 0, the pages come as the backup has them.
    work_.rebuilds.push_back({pages, Lsn{}, std::nullopt, false});
    fetching_.push_back(pages);
    next_to_copy_ = pages.end;
  }
}

void AriesRestore::on(Rebuilt& copied) {
  const PageRange pages = copied.request.pages;
  if (failed_ || std::erase(fetching_, pages) == 0) return;
  if (!copied.buffer) return give_up(copied.buffer.error());
  scan_.lsns.begin = std::min(scan_.lsns.begin, copied.covered);
  WritePages write{*copied.buffer, {}, pages};
  for (PageId page = pages.begin; page < pages.end; ++page) {
    lsns_[page.value] = write.buffer[page - pages.begin].lsn();
    if (restore_.map().is_missing(page)) write.add(page, page - pages.begin);
  }
  work_.writes.push_back(std::move(write));
  ++copies_writing_;
}

void AriesRestore::on(const PagesWritten& written) {
  if (written.request.restoring) {
    --copies_writing_;
  } else {
    pool_.on(written);
  }
  restore_.set_disk_full(written.disk_full || (failed_ && restore_.is_disk_full()));
  failed_ = failed_ || written.disk_full;
}

void AriesRestore::scan_log(Lsn archived) {
  if (is_scanning_ || scan_.lsns.empty() || chunks_.size() >= kMostChunks || archived < target_) return;
  is_scanning_ = true;
  work_.log_scan = scan_;
}

void AriesRestore::on(LogScanned& scanned) {
  if (!is_scanning_ || scanned.request != scan_) return;
  is_scanning_ = false;
  if (!scanned.chunk) return give_up(scanned.chunk.error());
  scan_ = scanned.chunk->next;
  chunks_.push_back(std::move(*scanned.chunk));
}

bool AriesRestore::read_ahead() {
  const std::size_t due_before = due_.size();
  for (; ahead_chunk_ < chunks_.size(); ++ahead_chunk_, ahead_record_ = 0) {
    for (const auto& records = chunks_[ahead_chunk_].records; ahead_record_ < records.size();
         ++ahead_record_) {
      const LogRecord& record = records[ahead_record_];
      if (!restore_.map().is_missing(record.page) || record.lsn <= lsns_[record.page.value]) continue;
      Lsn& lsn = lsns_[record.page.value];
      const bool is_image = record.type == RecordType::page_image;
      if (!is_image && record.previous != lsn) {
        gaps_[record.page] = std::max(gaps_[record.page], record.lsn);
        continue;
      }
      if (!pool_.try_pin({record.page, lsn}, is_image)) return due_.size() > due_before;
      lsn = record.lsn;
      due_.push_back(&record);
    }
    due_.push_back(nullptr);
  }
  return due_.size() > due_before;
}

bool AriesRestore::replay() {
  const std::size_t due_before = due_.size();
  for (; !due_.empty(); due_.pop_front()) {
    const LogRecord* record = due_.front();
    if (record == nullptr) {
      chunks_.pop_front();
      --ahead_chunk_;
      continue;
    }
    const Page page = pool_.find(record->page);
    if (!page) break;
    if (apply_redo(page, *record) != RedoOutcome::applied) {
      give_up(fail(Errc::corrupt, "the log record at LSN {} does not fit page {}", record->lsn.value,
                   record->page.value)
                  .value());
      break;
    }
    pool_.unpin(record->page);
  }
  return due_.size() < due_before;
}

void AriesRestore::on(const PagesRead& read) {
  if (pool_.on(read) == 0) return;
  failed_ = true;
  device_failure_ = {Errc::corrupt, "it has spoilt pages that restore wrote"};
}

Status AriesRestore::finish() {
  for (const auto& [page, lsn] : gaps_) {
    if (lsn > lsns_[page.value])
      return fail(Errc::gap, "log records of page {} below LSN {} are missing", page.value, lsn.value);
  }
  const std::vector<PageRange> missing = restore_.map().missing_ranges(restore_.map().all_pages());
  for (const PageRange pages : missing) {
    for (PageId page = pages.begin; page < pages.end; ++page)
      REGROW_TRY(check_against_index(index_, page, lsns_[page.value], target_));
  }
  for (const PageRange pages : missing) {
    for (PageId page = pages.begin; page < pages.end; ++page) index_.set(page, lsns_[page.value]);
    restore_.set_restored(pages);
  }
  return {};
}

void AriesRestore::give_up(const Error& error) {
  failed_ = true;
  restore_.set_problem(with_context(error, "the data file cannot be restored").value());
}

}  // namespace regrow::node
