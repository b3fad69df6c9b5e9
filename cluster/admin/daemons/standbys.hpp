#pragma once

#include "cluster/admin/folder/cluster.hpp"

// Adds, lists and drops standbys, and moves the database to one. Whether a standby may take over is for the
// daemons to decide: these calls only start processes, and ask.
namespace regrow::cli {

// With a `host`, the standby is only listed, and gets its key. Otherwise it is also started, if any of the
// cluster's daemons runs.
Result<client::ListedStandby> add_standby(const Cluster& cluster, const std::string& name,
                                          const std::string& host);

// Stops the standby, and removes it. It refuses the node that serves.
Status drop_standby(const Cluster& cluster, const std::string& name);

// Every node but the one that serves: the folder's nodes, and any others that the daemons know. `serving` is
// null if no node does.
std::vector<client::StandbyStatus> list_standbys(const Cluster& cluster, const client::NodeStatus* serving);

// Hands the database to this standby, or to any if the name is empty. Gives the status of the new node.
Result<client::NodeStatus> switch_over(const Cluster& cluster, const std::string& name);

// A standby reads its settings when it starts. So after a change that the serving node has taken online, the
// folder's standbys start again: otherwise a takeover would undo the change.
Status restart_standbys(const Cluster& cluster);

}  // namespace regrow::cli
