#pragma once

#include "cluster/admin/folder/cluster.hpp"

// What `regrow up` asks the archiver and backupd before it starts a node that has no log.
namespace regrow::cli {

// For a node that lacks a log. Fails if it would create a new database where one exists.
Status refuse_to_replace_database(const Cluster& cluster);

// The cluster's database, with its current epoch at the archiver.
Result<Identity> database_to_take_over(const Cluster& cluster);

// What a takeover would keep, as lines of text. It changes nothing.
Result<std::string> describe_takeover(const Cluster& cluster);

}  // namespace regrow::cli
