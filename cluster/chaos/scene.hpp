#pragma once

#include "cluster/bench/base/link_proxy.hpp"
#include "cluster/chaos/faults.hpp"

// What the faults with a standby share. Each adds a standby, and ends with the first node serving alone
// again, which is what all other faults expect.
namespace regrow::chaos {

using Cut = bench::LinkValve::Cut;

// The only way from one standby to each daemon.
using Links = std::map<Role, std::unique_ptr<bench::LinkProxy>>;

inline constexpr const char* kStandbyName = "b";

// The cluster as a fault finds it: a standby is up, and the next failure would be survived.
struct Scene {
  TargetCluster& cluster;
  Random& random;
  std::map<std::string, Links> links;  // By the standby's name.
  client::NodeStatus before;

  bench::LinkValve& link(Role role, const std::string& standby = kStandbyName) {
    return links.at(standby).at(role)->valve();
  }
  void cut_both_links(Cut cut);
  Status add_standby_behind_links(const std::string& name, const std::vector<std::string>& environment = {});
  // Waits until the cluster is healthy, every standby is up, and the next failure would be survived.
  Result<client::NodeStatus> await_readiness();
  // Waits until transactions commit in a later epoch, and says who serves it.
  Result<std::string> await_takeover();
  // Kills the first node.
  Status kill_node(bool loses_disks);
};

enum class Wiring : std::uint8_t {
  direct,
  standby_behind_links,
  server_behind_links,  // The same, after a switchover to that standby.
};

// Strikes, waits until transactions commit in spite of the fault, and then brings back what was lost.
using Strike = std::function<Result<std::string>(Scene&)>;

// A standby behind links gets the environment variables, as NAME=VALUE.
FaultKind fault_with_standby(std::string name, FaultKind::Clients clients, Wiring wiring, Strike strike,
                             std::vector<std::string> environment = {});

}  // namespace regrow::chaos
