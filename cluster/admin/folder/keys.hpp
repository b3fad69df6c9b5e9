#pragma once

#include "cluster/admin/folder/cluster.hpp"
#include "common/wire/access.hpp"
#include "common/wire/public_key.hpp"

// Edits the allow list on this host. No daemon is asked: each notices the change by itself.
namespace regrow::cli {

// Adds the key, or changes its rights. Fails if its name or the key itself is listed with another.
Status allow_key(const Cluster& cluster, const PublicKey& key, const Grant& grant);
Status revoke_key(const Cluster& cluster, const std::string& name_or_key);
// The same two, for a caller that holds the cluster's lock.
Status add_to_allow_list(const Cluster& cluster, const PublicKey& key, const Grant& grant);
Status remove_from_allow_list(const Cluster& cluster, const std::string& name_or_key);

struct KeyListing {
  std::vector<std::string> lines;  // One for each key that is allowed, sorted.
  std::vector<Error> mistakes;     // One for each line of the file that allows nothing.
};

Result<KeyListing> list_keys(const Cluster& cluster);

}  // namespace regrow::cli
