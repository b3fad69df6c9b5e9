#pragma once

#include "cluster/cli/commands.hpp"
#include "common/wire/access.hpp"
#include "common/wire/public_key.hpp"

// The commands that make keys and edit the allow list. They work on this host's files, and ask no daemon.
namespace regrow::cli {

struct InitArguments {
  // HOST or HOST:PORT, in the order of Role. An empty one means a free port of this host's loopback.
  std::array<std::string, 3> hosts;
  std::vector<std::string> assignments;
};

struct KeyArguments {
  std::string file;
  std::string name;
  std::string public_key;
  std::string role;
  std::vector<std::string> databases;
};

DatabaseId random_database_id();

// What `key allow` and `key revoke` do, without a word.
Status allow_key(const Cluster& cluster, const PublicKey& key, const Grant& grant);
Status revoke_key(const Cluster& cluster, const std::string& name_or_key);

Outcome init(const ClusterPaths& paths, const InitArguments& arguments);
Outcome keygen(const KeyArguments& arguments);
Outcome key_public(const KeyArguments& arguments);
Outcome key_allow(const Cluster& cluster, const KeyArguments& arguments);
Outcome key_revoke(const Cluster& cluster, const KeyArguments& arguments);
Outcome key_list(const Cluster& cluster);

}  // namespace regrow::cli
