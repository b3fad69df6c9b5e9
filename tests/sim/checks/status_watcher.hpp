#pragma once

#include "tests/sim/checks/rule_watcher.hpp"

namespace regrow::sim {

// Asks the node for its status now and then. Repair and restore would hide most bugs in restart and
// checkpoints, so it objects to any that no fault called for. Both arguments must outlive it, and it must
// outlive every run of the cluster.
class StatusWatcher {
 public:
  StatusWatcher(Cluster& cluster, const RuleWatcher& rules);
  StatusWatcher(const StatusWatcher&) = delete;
  StatusWatcher& operator=(const StatusWatcher&) = delete;

  void allow_repairs() { may_repair_ = may_restore_ = true; }
  void allow_restores() { may_restore_ = true; }

 private:
  Instant poll();
  void judge(const NodeStatus& status);

  Cluster& cluster_;
  const RuleWatcher& rules_;
  std::optional<WireClient> client_;
  std::pair<std::string, std::uint64_t> life_;  // The machine's name and life.
  std::uint64_t awaited_ = 0;
  Instant next_request_;
  std::optional<NodeStatus> last_;  // In this life.
  std::set<std::string> given_up_;  // Data files, each after the name of its machine.
  bool may_repair_ = false;
  bool may_restore_ = false;
};

}  // namespace regrow::sim
