#include "node/buffer/restore_driver.hpp"

namespace regrow::node {
namespace {

// A range whose pages are expected to be missed less often than this in a second is not hot.
constexpr float kFewestExpectedMisses = 0.25F;
// The hot ranges that one call looks up in the pool, which takes about a millisecond.
constexpr std::size_t kMostRankedAtOnce = 2048;

}  // namespace

void RestoreDriver::begin(const std::vector<PageRange>& missing) {
  parts_.restore.begin(missing, parts_.log.durable());
  ranked_ranges_ = 0;
}

std::uint32_t RestoreDriver::count_absent(PageRange pages) const {
  std::uint32_t absent = 0;
  for (PageId page = pages.begin; page < pages.end; ++page)
    absent += parts_.restore.map().is_missing(page) && parts_.pool.find(page) == nullptr ? 1 : 0;
  return absent;
}

// A page that is in the pool causes no miss, however hot it is.
void RestoreDriver::rank_by_heat() {
  const PageHeat& heat = parts_.loader.heat();
  if (std::exchange(heat_seeds_, heat.seeds()) != heat.seeds()) ranked_ranges_ = 0;
  const PageId end = parts_.restore.map().all_pages().end;
  for (std::size_t ranked = 0; ranked_ranges_ < heat.ranges().size() && ranked < kMostRankedAtOnce;) {
    const float uses = heat.ranges()[ranked_ranges_] / PageHeat::kPeriodsKept;
    const PageId first{ranked_ranges_++ * kBackupRangePages};
    if (uses < kFewestExpectedMisses || first >= end) continue;
    ++ranked;
    const PageRange pages{first, first + std::min(kBackupRangePages, end - first)};
    const float misses = uses * static_cast<float>(count_absent(pages)) / static_cast<float>(pages.size());
    if (misses >= kFewestExpectedMisses) parts_.restore.scheduler().expect(pages, misses);
  }
}

void RestoreDriver::advance() {
  RestoreManager& restore = parts_.restore;
  if (restore.map().is_complete()) return;
  rank_by_heat();
  RestorePace& pace = restore.pace();
  const std::size_t allowed =
      pace.allowed_in_flight(parts_.clock.now, restore.scheduler().limits().in_flight);
  // A copy from the pool costs a fraction of a rebuild, but only a rebuild shows that backup and archive are
  // whole. So only a busy node copies.
  RestoreManager::Copier copier;
  if (pace.is_busy()) {
    copier = {[this](PageRange pages) { return count_absent(pages) == 0; },
              [this](PageRange pages) { return parts_.cleaner.try_restore(pages); }};
  }
  restore.schedule(allowed, copier);
  pace.note_in_flight(restore.map().in_flight().size());
}

void RestoreDriver::retry() {
  parts_.restore.retry();
  // While pages cannot be rebuilt, the pool may have the only copies of some.
  if (parts_.restore.problem()) parts_.cleaner.save_missing();
}

void RestoreDriver::on(Rebuilt& rebuilt) {
  if (rebuilt.request.urgent) return parts_.loader.on_rebuilt(rebuilt);
  parts_.restore.on_rebuilt(rebuilt, [&](PageId page, Page contents) {
    if (const Frame* frame = parts_.pool.find(page)) return !frame->writing;
    parts_.loader.offer(page, contents, parts_.restore.scheduler().is_hot(page));
    return true;
  });
}

void RestoreDriver::on(const PagesWritten& written) {
  parts_.restore.on_written(written);
  parts_.cleaner.on_written(written);
}

}  // namespace regrow::node
