#include "node/restore/restore_pace.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "node/base/clock.hpp"

namespace regrow::node {
namespace {

// The floors, as parts of the usual throughput.
constexpr double kFloorWithMisses = 0.8;
constexpr double kFloorWithoutMisses = 0.93;
// Misses are common if transactions wait for them for this part of the time.
constexpr double kCommonWaiting = 0.25;
constexpr double kLeastShare = 1.0 / 32;
// Without misses, a busy node gains little from an earlier end. This bound holds even where the usual
// throughput is not known, as after a takeover.
constexpr double kQuietShare = 1.0 / 8;
// A node is busy from about 500 batches and misses a second. Fewer give no throughput to steer by.
constexpr std::uint64_t kBusyLoad = 50;
// The log is slow if its syncs take twice their usual time, and this much more.
constexpr Duration kSyncSlack = std::chrono::milliseconds(1);
// A range that waited for a daemon took long but cost little, so rests have a bound.
constexpr Duration kLongestRest = std::chrono::milliseconds(500);

}  // namespace

void RestorePace::begin_restore() {
  second_ = {};
  left_by_misses_ = usual_;
  share_ = has_floor() ? kLeastShare : 1;
  in_flight_ = 0;
  overdrawn_ = 0;
}

void RestorePace::note_log_sync(Duration took) {
  ++syncs_;
  sync_time_ += took;
}

bool RestorePace::is_busy() const { return recent_load_ >= kBusyLoad; }

bool RestorePace::are_misses_common() const { return waiting_ >= kCommonWaiting; }

// A node whose clients all wait for misses only looks idle.
bool RestorePace::has_floor() const { return 2 * usual_ >= kBusyLoad && (is_busy() || are_misses_common()); }

void RestorePace::on_tick(bool is_restoring, bool someone_waits) {
  recent_load_ = recent_load_ / 2 + batches_ + std::exchange(misses_, 0);
  waiting_ += ((someone_waits ? 1 : 0) - waiting_) / 8;
  const Duration sync = std::exchange(sync_time_, {}) / std::max<std::int64_t>(std::exchange(syncs_, 0), 1);
  if (usual_sync_ == Duration{}) usual_sync_ = sync;
  if (is_restoring) {
    second_.shares += share_;
    adjust_share(sync > 2 * usual_sync_ + kSyncSlack);
  } else if (sync > Duration{}) {
    usual_sync_ += (sync - usual_sync_) / 16;
  }
  second_.batches += std::exchange(batches_, 0);
  if (++second_.ticks == kTicksPerSecond) end_second();
}

// The share moves in proportion to how far the tick was from the floor, so throughput averages out on the
// floor even though single ticks vary widely.
void RestorePace::adjust_share(bool is_log_slow) {
  const bool is_hot = are_misses_common();
  const double floor =
      is_hot ? std::min(kFloorWithMisses * usual_, left_by_misses_) : kFloorWithoutMisses * usual_;
  double surplus = has_floor() ? std::min((static_cast<double>(batches_) - floor) / usual_, 1.0) : 1;
  if (is_log_slow && !is_hot) surplus = -1;
  share_ = std::clamp(share_ * std::exp2(surplus), has_floor() ? kLeastShare : kQuietShare,
                      is_busy() && !is_hot ? kQuietShare : 1);
}

// A second in which the pass took next to nothing shows what the clients get without the pass. So a floor
// that is out of reach, because misses are costly or the load has fallen, comes down.
void RestorePace::end_second() {
  const Second second = std::exchange(second_, {});
  const double served = static_cast<double>(second.batches) / kTicksPerSecond;
  usual_ = std::max(usual_, served);
  if (second.shares > 1.5 * kLeastShare * kTicksPerSecond) return;
  if (second.shares > 0 && are_misses_common()) {
    left_by_misses_ = std::min(left_by_misses_, served);
  } else {
    usual_ = (usual_ + served) / 2;
  }
}

std::size_t RestorePace::allowed_in_flight(Instant now, std::size_t most) {
  const double ranges = share_ * static_cast<double>(most);
  const auto elapsed = static_cast<double>((now - std::exchange(counted_to_, now)).count());
  overdrawn_ = std::clamp(overdrawn_ + (static_cast<double>(in_flight_) - ranges) * elapsed, 0.0,
                          ranges * static_cast<double>(kLongestRest.count()));
  return static_cast<std::size_t>(overdrawn_ > 0 ? std::floor(ranges) : std::ceil(ranges));
}

}  // namespace regrow::node
