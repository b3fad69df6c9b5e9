#pragma once

#include "cluster/admin/folder/cluster.hpp"

namespace regrow::cli {

struct InitOptions {
  // HOST or HOST:PORT, in the order of Role. If all are empty, each daemon gets a free loopback port.
  std::array<std::string, 3> hosts;
  std::vector<std::string> assignments;  // KEY=VALUE
};

// Writes the settings and the keys of a new, secured cluster, and gives its database's id. It starts nothing.
// After a failure none of its files is left.
Result<DatabaseId> init_cluster(const ClusterPaths& paths, const InitOptions& options);

}  // namespace regrow::cli
