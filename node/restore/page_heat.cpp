#include "node/restore/page_heat.hpp"

#include <algorithm>

#include "common/base/limits.hpp"

namespace regrow::node {
namespace {

constexpr float kHeatKept = 1 - 1 / PageHeat::kPeriodsKept;
// Heat below this becomes 0, well before arithmetic on it turns slow.
constexpr float kLeastHeat = 1e-20F;

}  // namespace

void PageHeat::count(PageId page) {
  const std::size_t range = page.value / kBackupRangePages;
  if (range >= ranges_.size()) ranges_.resize(range + 1);
  ranges_[range] += 1;
  is_busy_ = true;
}

void PageHeat::end_period() {
  if (++period_ == 0) ++period_;
  if (!std::exchange(is_busy_, false)) return;
  ++busy_periods_;
  for (float& heat : ranges_) heat = heat < kLeastHeat ? 0 : heat * kHeatKept;
}

void PageHeat::seed(const backupd::HeatSummary& summary, std::uint32_t page_count) {
  const std::size_t range_count = (std::size_t{page_count} + kBackupRangePages - 1) / kBackupRangePages;
  ranges_.resize(std::max(ranges_.size(), range_count));
  for (std::size_t range = 0; range < range_count; ++range)
    ranges_[range] = std::max(ranges_[range], summary.heat_of(range));
  ++seeds_;
}

}  // namespace regrow::node
