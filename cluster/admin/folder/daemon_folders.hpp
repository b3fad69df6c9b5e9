#pragma once

#include "cluster/admin/folder/cluster.hpp"

// What lies in the daemons' folders on this host.
namespace regrow::cli {

// Also true if the folder is missing. The lost+found of a new file system does not count, nor does the note
// that names the folder's owner.
bool is_empty_folder(const std::filesystem::path& folder);

// Whether the log folder is empty, or holds only what a takeover that was cut short leaves behind.
bool lacks_log(const Settings::Node& node);

// Whether the folder of the archiver or of backupd has had its part of a bucket before.
bool has_used_bucket(const Settings& settings, Role role);

}  // namespace regrow::cli
