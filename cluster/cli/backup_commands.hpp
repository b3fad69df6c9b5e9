#pragma once

#include "cluster/cli/commands.hpp"

// `regrow backup`: create, list and verify.
namespace regrow::cli {

struct BackupArguments {
  bool from_node = false;
  bool json = false;
  bool deep = false;
};

Outcome backup_create(const Cluster& cluster, const BackupArguments& arguments);
Outcome backup_list(const Cluster& cluster, const BackupArguments& arguments);
Outcome backup_verify(const Cluster& cluster, const BackupArguments& arguments);

}  // namespace regrow::cli
