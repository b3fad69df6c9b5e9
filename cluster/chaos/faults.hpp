#pragma once

#include <functional>
#include <string>
#include <vector>

#include "cluster/chaos/page_damage.hpp"
#include "cluster/chaos/target_cluster.hpp"

namespace regrow::chaos {

// What a fault works with. The cluster is healthy when the fault begins.
struct FaultContext {
  TargetCluster& cluster;
  Random random;
  Status may_mount;  // The result of enter_private_mounts.
};

// The outcome of a fault that the cluster survived, or that was skipped.
struct Injected {
  std::string remark;    // What happened, or why the fault was skipped.
  bool skipped = false;  // This host cannot provide the fault.
  // Set by a fault that has steps before or after it which must not count. Otherwise `survive` sets it.
  std::optional<Impact> impact;
};

struct FaultKind {
  enum class Clients : std::uint8_t { unharmed, may_fail };

  std::string name;
  Clients clients = Clients::unharmed;  // Whether the fault may make a transaction fail.
  // Injects the fault, and then does what an operator would. An error means that the cluster did not survive
  // the fault.
  std::function<Result<Injected>(FaultContext&)> inject;
};

std::vector<FaultKind> all_fault_kinds();

Status remove_folder(const std::string& folder);

// The last parts of all_fault_kinds: the faults that need a standby, and those that mount a disk.
void add_failover_faults(std::vector<FaultKind>& kinds);
void add_slow_clock_fault(std::vector<FaultKind>& kinds);
void add_takeover_faults(std::vector<FaultKind>& kinds);
void add_disk_faults(std::vector<FaultKind>& kinds);

}  // namespace regrow::chaos
