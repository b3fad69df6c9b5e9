#pragma once

#include "cluster/admin/folder/cluster.hpp"

// What lies in the daemons' folders on this host. The first two answers choose advice and spare the user a
// start that would be refused. The daemons check their own folders again.
namespace regrow::cli {

// Also true if the folder is missing. The lost+found of a new file system does not count, nor does the note
// that names the folder's owner.
bool is_empty_folder(const std::filesystem::path& folder);

// Whether this is a file of a node's log. Until its first write, a log has only the files that it keeps in
// reserve.
inline bool is_part_of_log(const std::filesystem::path& file) {
  return file.extension() == ".wal" || file.extension() == ".free";
}

// Whether the node has no log: its log folder is empty, is a standby's, or holds only what a takeover that
// was cut short leaves behind.
bool lacks_log(const Settings::Node& node);

// Whether `regrow up` has ever started a daemon from this folder. A workstation's copy of the settings may
// have a run folder too, and its user must not be told to start daemons there.
bool has_started_daemons(const ClusterPaths& paths);

// Whether the folder of the archiver or of backupd has had its part of a bucket. The daemon's program
// answers. If it cannot, neither answer is safe for a comeback: see Starter::start_all.
Result<bool> has_used_bucket(const Settings& settings, Role role,
                             const std::filesystem::path& program_folder = own_program_folder());

}  // namespace regrow::cli
