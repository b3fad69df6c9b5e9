#include "cluster/bench/trials/restore_watch.hpp"

#include <algorithm>
#include <utility>

namespace regrow::bench {

double restored_share(const client::NodeStatus& node) {
  if (has_ended_restore(node)) return 1;
  if (!has_begun_restore(node)) return 0;
  return static_cast<double>(node.restore.segments_done) / std::max(node.restore.segments_total, 1U);
}

Status RestoreWatch::check(const client::NodeStatus& node) {
  // A baseline may sort or replay for a long time before it completes its first segment.
  constexpr Seconds kStallLimit = std::chrono::hours(2);
  constexpr Seconds kHindranceLimit = std::chrono::minutes(1);

  const client::RestoreStatus& restore = node.restore;
  if (std::exchange(segments_done_, restore.segments_done) != restore.segments_done) advanced_ = Clock::now();
  const Seconds stalled = Clock::now() - advanced_;
  if (!has_begun_restore(node)) {
    if (stalled < kHindranceLimit) return {};
    return fail(Errc::timeout, "the node does not notice the loss; see its log");
  }
  progress_.update("restoring", restore.segments_done, restore.segments_total);
  const bool is_hindered = !node.is_protected || restore.state == client::RestoreState::waiting;
  if (stalled < (is_hindered ? kHindranceLimit : kStallLimit)) return {};
  return fail(Errc::timeout, "the restore is stuck at {} of {} segments: {}", restore.segments_done,
              restore.segments_total, node.warnings.empty() ? "see the node's log" : node.warnings.front());
}

}  // namespace regrow::bench
