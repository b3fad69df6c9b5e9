#pragma once

#include "cluster/admin/folder/cluster.hpp"
#include "common/wire/address.hpp"

namespace regrow::cli {

struct InitOptions {
  // HOST or HOST:PORT, in the order of Role. If all are empty, each daemon gets a free loopback port.
  std::array<std::string, 3> hosts;
  std::vector<std::string> assignments;  // KEY=VALUE
};

// Writes the settings and the keys of a new, secured cluster, and gives its database's id. It starts nothing.
// After a failure none of its files is left.
Result<DatabaseId> init_cluster(const ClusterPaths& paths, const InitOptions& options);

// The address for HOST or HOST:PORT. The daemon's usual port is the default.
Result<Address> address_on(const std::string& host, Role role);
// What a daemon with this address needs as its `listen` setting. Empty if it needs none.
std::string listen_address_for(const Address& address);

}  // namespace regrow::cli
