#include "node/restore/restore_pace.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "node/base/clock.hpp"

namespace regrow::node {
namespace {

// A node is busy from about 500 batches and misses a second.
constexpr std::uint64_t kBusyLoad = 50;
constexpr double kRestFactor = 3;
// Halving the rests costs the transactions about as much as this many misses for each batch do.
constexpr double kMissesPerHalving = 0.1;
// A range that waited for a daemon took long but cost little, so rests have a bound.
constexpr Duration kLongestRest = std::chrono::milliseconds(200);

}  // namespace

void RestorePace::on_tick(std::uint64_t misses) {
  const std::uint64_t new_misses = misses - std::exchange(misses_before_, misses);
  recent_load_ = recent_load_ / 2 + batches_ + new_misses;
  second_batches_ += std::exchange(batches_, 0);
  second_misses_ += new_misses;
  if (++ticks_ % kTicksPerSecond != 0) return;
  const std::uint64_t batches = std::max(std::exchange(second_batches_, 0), kBusyLoad);
  miss_share_ = static_cast<double>(std::exchange(second_misses_, 0)) / static_cast<double>(batches);
  worst_miss_share_ = std::max(worst_miss_share_, miss_share_);
}

bool RestorePace::is_busy() const { return recent_load_ >= kBusyLoad; }

Duration RestorePace::rest_after(Duration work) const {
  const double relief = std::max(worst_miss_share_ - miss_share_, 0.0);
  const double factor = kRestFactor / std::exp2(relief / kMissesPerHalving);
  return std::min(std::chrono::duration_cast<Duration>(factor * work), kLongestRest);
}

bool RestorePace::try_begin(Instant now, bool is_under_way) {
  if (!is_busy()) {
    began_.reset();
    return true;
  }
  if (is_under_way) return false;
  if (began_) rest_until_ = now + rest_after(now - *began_);
  began_ = now >= rest_until_ ? std::optional(now) : std::nullopt;
  return began_.has_value();
}

}  // namespace regrow::node
