#pragma once

#include "cluster/admin/folder/init.hpp"
#include "cluster/cli/commands.hpp"

// The commands that make keys and edit the allow list. They work on this host's files, and ask no daemon.
namespace regrow::cli {

struct KeyArguments {
  std::string file;
  std::string name;
  std::string public_key;
  std::string role;
  std::vector<std::string> databases;
};

Outcome init(const ClusterPaths& paths, const InitOptions& options);
Outcome keygen(const KeyArguments& arguments);
Outcome key_public(const KeyArguments& arguments);
Outcome key_allow(const Cluster& cluster, const KeyArguments& arguments);
Outcome key_revoke(const Cluster& cluster, const KeyArguments& arguments);
Outcome key_list(const Cluster& cluster);

}  // namespace regrow::cli
