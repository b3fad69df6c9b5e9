#pragma once

#include <map>

#include "common/peers/failover.hpp"
#include "schemas/common.capnp.h"
#include "tests/sim/cluster/cluster.hpp"

namespace regrow::sim {

// Follows the leases of one node machine on the wire. Without a lease a node's answers wait, even past their
// deadlines, so the workload asks here whether a node had that reason for its silence. The RuleWatcher owns
// it.
class LeaseWatcher {
 public:
  // `daemon` tells the two daemons' request ids apart.
  void on_request(Role daemon, std::uint64_t id, wire::LeaseRequest::Reader asked, Instant now);
  void on_grant(Role daemon, std::uint64_t id, Instant now);
  // The node has died, or has given its lease up.
  void on_loss();

  bool has_held_since(Instant since, Instant now) const {
    return std::max(held_from_, admitted_by_) <= since && now < held_until_;
  }

 private:
  std::map<std::pair<Role, std::uint64_t>, Instant>
      requests_;       // With the end of the lease that each asks for.
  Instant held_from_;  // Without a break.
  Instant held_until_;
  Instant admitted_by_;  // A node that takes over a seat may wait one lease for the second daemon.
};

// Whether a reply to a client says anything about the data, which R14 forbids once the node is replaced.
bool tells_of_data(const Bytes& reply);

}  // namespace regrow::sim
