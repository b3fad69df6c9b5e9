#pragma once

#include "cluster/admin/cluster.hpp"

// What `regrow up` asks the archiver and backupd before it starts a node that has no log.
namespace regrow::cli {

// Also true if it is missing. The lost+found of a new file system does not count.
bool is_empty_folder(const std::filesystem::path& folder);

// Whether the log folder is empty, or holds only what a takeover that was cut short leaves behind.
bool lacks_log(const Settings::Node& node);

// For a node that lacks a log. Fails if it would create a new database where one exists.
Status refuse_to_replace_database(const Cluster& cluster);

// The cluster's database, with its current epoch at the archiver.
Result<Identity> database_to_take_over(const Cluster& cluster);

// What a takeover would keep, as lines of text. It changes nothing.
Result<std::string> describe_takeover(const Cluster& cluster);

}  // namespace regrow::cli
