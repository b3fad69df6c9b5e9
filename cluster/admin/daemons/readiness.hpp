#pragma once

#include "cluster/admin/folder/cluster.hpp"

// Waits for daemons that have been started to get ready.
namespace regrow::cli {

// Gives true once the daemon serves or stands by, and false if its process ends first. For a node, `cluster`
// has only that one node.
Result<bool> await_service(const Cluster& cluster, Role role, Process& daemon, client::Duration timeout);

// The node attaches to the other two daemons in the background. If that takes longer than `most`, this only
// warns.
Status await_protection(const Cluster& cluster, client::Duration most);

// Waits briefly until the serving node has heard of its local standbys, which it does through the daemons.
// Whoever has run `regrow up` counts on a failover.
void await_standbys(const Cluster& cluster);

}  // namespace regrow::cli
