#include "node/restore/restore_manager.hpp"

#include "common/telemetry/log.hpp"

namespace regrow::node {

Status check_against_index(const RecoveryIndex& index, PageId page, Lsn found, Lsn target) {
  if (index[page] == RecoveryIndex::kUnknown && found >= target) {
    return fail(Errc::gap, "the backup has page {} from a history that the takeover ended", page.value);
  }
  if (index[page] < target ? found != index[page] : found > index[page]) {
    return fail(Errc::gap, "backup and archive give page {} at LSN {}, but its last change was at {}",
                page.value, found.value, index[page].value);
  }
  return {};
}

void RestoreManager::begin(const std::vector<PageRange>& missing, Lsn target) {
  map_.reset(index_.page_count(), missing);
  scheduler_.reset();
  pace_.begin_restore();
  is_restoring_ = true;
  target_ = target;
  problem_.reset();
}

void RestoreManager::set_device(bool present) {
  has_device_ = present;
  has_no_spare_ = disk_full_ = paused_ = false;
}

Lsn RestoreManager::rebuild_page(PageId page) {
  REGROW_ASSERT(page.value < index_.page_count());
  // A page whose LSN is unknown has not changed since the restore began.
  const Lsn target = index_[page] == RecoveryIndex::kUnknown ? target_ : index_[page] + 1;
  work_.rebuilds.push_back({{page, page + 1}, target, backup_min_lsn_, true});
  if (map_.is_missing(page)) scheduler_.demand(page);
  pace_.note_miss();
  return target;
}

void RestoreManager::schedule(std::size_t in_flight, const Copier& copier) {
  while (can_write() && !map_.is_complete() && map_.in_flight().size() < in_flight) {
    const std::optional<PageRange> pages = scheduler_.next(copier.has_all);
    if (!pages) return;
    if (copier.try_write && copier.try_write(*pages)) {
      map_.find_in_flight(*pages)->writing = true;
    } else {
      work_.rebuilds.push_back({*pages, target_, backup_min_lsn_, false});
    }
  }
}

void RestoreManager::retry() {
  paused_ = false;
  if (map_.in_flight().empty()) scheduler_.rewind();
}

Status RestoreManager::check(const Rebuilt& rebuilt) const {
  REGROW_LET(buffer, rebuilt.buffer);
  const PageRange pages = rebuilt.request.pages;
  for (PageId page = pages.begin; page < pages.end; ++page)
    REGROW_TRY(check_against_index(index_, page, buffer[page - pages.begin].lsn(), target_));
  return {};
}

void RestoreManager::set_problem(const Error& problem) {
  if (!std::exchange(problem_, problem)) log::error("{}", problem.message);
}

void RestoreManager::set_restored(PageRange pages) {
  map_.set_restored(pages);
  if (map_.is_complete()) problem_.reset();
}

void RestoreManager::on_rebuilt(Rebuilt& rebuilt, const std::function<bool(PageId, Page)>& wants_write) {
  const PageRange pages = rebuilt.request.pages;
  SegmentMap::InFlight* range = map_.find_in_flight(pages);
  if (range == nullptr || range->writing || rebuilt.request.target != target_) return;
  // The cleaner may have written these pages meanwhile. Then it does not matter if the rebuild has failed.
  if (map_.missing_ranges(pages).empty()) return map_.end_range(pages);
  if (const Status checked = check(rebuilt); !checked) {
    set_problem(with_context(checked.error(), fmt::format("pages {} to {} cannot be restored",
                                                          pages.begin.value, pages.end.value - 1))
                    .value());
    map_.end_range(pages);
    scheduler_.give_up(pages);
    return;
  }

  WritePages write{*rebuilt.buffer, {}, pages};
  for (PageId page = pages.begin; page < pages.end; ++page) {
    if (index_[page] == RecoveryIndex::kUnknown) index_.set(page, write.buffer[page - pages.begin].lsn());
    // R8: the device has a newer version of any other page, or is about to get one.
    if (!map_.is_missing(page) || !wants_write(page, write.buffer[page - pages.begin])) continue;
    write.add(page, page - pages.begin);
  }
  range->writing = true;
  work_.writes.push_back(std::move(write));
}

void RestoreManager::on_written(const PagesWritten& written) {
  if (written.request.restoring) map_.end_range(*written.request.restoring);
  if (written.disk_full) return set_disk_full(true);
  for (const WritePages::Extent& extent : written.request.extents) set_restored(extent.pages);
  // A full disk still takes pages that it already has room for, so only a write of restore shows that there
  // is room again.
  if (map_.is_complete() || written.request.restoring) disk_full_ = false;
}

}  // namespace regrow::node
