#pragma once

#include <map>

#include "cluster/admin/folder/clone_folder.hpp"
#include "cluster/admin/history/timeline.hpp"

// Makes and drops clones, whose nodes run on this host.
namespace regrow::cli {

struct CloneOptions {
  std::vector<std::string> assignments;  // KEY=VALUE
  // A temporary clone is dropped soon, so nobody waits for its protection, and nobody could allow its key by
  // hand. The caller must drop it, even after a failure. Otherwise backupd drops it once its node has gone.
  bool is_temporary = false;
};

// Returns once the clone serves. After a failure nothing is left, unless the error says so. It unsets the
// variables that override settings.
Result<Cluster> create_clone(const Timeline& source, const client::ArchivedState& point,
                             const ClusterPaths& paths, const CloneOptions& options);

// Stops the node, frees what the archiver and backupd keep for the clone, and removes its files.
Status drop_clone(const ClusterPaths& paths, std::optional<client::Duration> timeout);
// As drop_clone, but the key of the clone's node is revoked even if the daemons cannot be reached.
Status drop_temporary_clone(const ClusterPaths& paths);
// Drops a clone whose folder is not at hand. `relative` is a cluster that uses the same daemons.
Status release_clone(const Cluster& relative, DatabaseId clone);

struct CloneFacts {
  Origin origin;
  bool has_archive = false;  // False if its creation was cut short.
  std::uint64_t own_bytes = 0;
};

// All clones that the cluster's archiver or backupd show to the user's key.
Result<std::map<DatabaseId, CloneFacts>> find_clones(const Cluster& cluster);

bool descends(const std::map<DatabaseId, CloneFacts>& clones, DatabaseId clone, DatabaseId ancestor);

// The folders of the clones whose nodes run on this host.
std::map<DatabaseId, ClusterPaths> running_clones();

// A line of `regrow clone list`.
struct CloneRow {
  std::string id;
  std::string source;
  std::uint64_t lsn = 0;
  std::string time;  // Empty if it is not known.
  std::uint64_t stored_bytes = 0;
  bool is_finished = false;
  std::string folder;  // Empty unless its node runs on this host.
};

// The clones of the cluster's database, and their clones.
Result<std::vector<CloneRow>> list_clones(const Cluster& cluster);

}  // namespace regrow::cli
