#pragma once

#include <string>
#include <vector>

#include "cluster/admin/folder/cluster.hpp"
#include "cluster/admin/folder/ownership.hpp"

// Changes to a cluster's settings. Each assignment is KEY=VALUE.
namespace regrow::cli {

// Saves the assignments, and gives a free address to each daemon that needs one, as in a folder that was
// copied or moved. The caller holds lock_cluster.
Result<Cluster> configure(const ClusterPaths& paths, const std::vector<std::string>& assignments,
                          std::optional<client::Duration> timeout, Purpose purpose);

// Saves the assignments, and hands the running node those that it can take online. Returns a line for each,
// which says when it takes effect.
Result<std::string> change_settings(const Cluster& cluster, const std::vector<std::string>& assignments);

// Whether a node that serves takes this KEY=VALUE without a restart.
bool applies_online(std::string_view assignment);

}  // namespace regrow::cli
