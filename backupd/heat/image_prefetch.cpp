#include "backupd/heat/image_prefetch.hpp"

#include <algorithm>

namespace regrow::backupd {
namespace {

// A large manifest is itself read from the bucket, so a step may take some round trips.
constexpr std::size_t kRangesPerStep = 256;

}  // namespace

ImagePrefetch::ImagePrefetch(std::shared_ptr<const Backup> backup, const HeatSummary& heat,
                             std::uint64_t room)
    : backup_(std::move(backup)), room_(room) {
  const bool fits = backup_->image_bytes() <= room;
  for (std::uint32_t range = 0; range < backup_->range_count(); ++range) {
    if (fits || heat.level_of(range) > 0) ranges_.push_back(range);
  }
  std::ranges::stable_sort(ranges_, std::greater(),
                           [&](std::uint32_t range) { return heat.level_of(range); });
}

bool ImagePrefetch::step(FileStore& files) {
  for (const std::size_t end = std::min(next_ + kRangesPerStep, ranges_.size()); next_ < end; ++next_) {
    const Result<RangeEntry> entry = read_range_entry(files, *backup_, ranges_[next_]);
    if (!entry || entry->bytes > room_) return false;
    room_ -= entry->bytes;
    files.prefetch(backup_->image_name(entry->image), entry->offset, entry->bytes);
  }
  return next_ < ranges_.size();
}

}  // namespace regrow::backupd
