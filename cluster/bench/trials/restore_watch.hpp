#pragma once

#include "cluster/bench/base/time.hpp"
#include "cluster/client/status.hpp"
#include "cluster/terminal/progress.hpp"
#include "common/base/error.hpp"

namespace regrow::bench {

// The count of restores starts at 0, because a starting state has never been restored.
inline bool has_ended_restore(const client::NodeStatus& node) { return node.restore.completed > 0; }
inline bool has_begun_restore(const client::NodeStatus& node) {
  return has_ended_restore(node) || node.restore.state != client::RestoreState::idle;
}

// From 0 to 1.
double restored_share(const client::NodeStatus& node);

// Shows the progress of one restore, and fails a trial whose restore does not begin or does not advance.
class RestoreWatch {
 public:
  // Call it with each status after the loss.
  Status check(const client::NodeStatus& node);

 private:
  cli::ProgressBar progress_;
  std::uint32_t segments_done_ = 0;
  Instant advanced_ = Clock::now();
};

}  // namespace regrow::bench
