#pragma once

#include <map>

#include "backupd/images/manifest.hpp"
#include "tests/sim/cluster/cluster.hpp"

namespace regrow::sim {

std::optional<backupd::Backup> summary_of(ByteView manifest);

// Judges what backupd adds, deletes and has trimmed, by the manifests that are on its disk or in the bucket
// at that moment. The cluster must outlive it.
class BackupWatcher {
 public:
  explicit BackupWatcher(Cluster& cluster) : cluster_(cluster), journal_(cluster.journal()) {}

  // Before the call takes effect. `archived` is the most log that the archiver has ever synced.
  void on_call(const DiskCall& call, Lsn archived);
  void on_trim(DatabaseId database, Lsn lsn);
  // Whether a manifest names it.
  bool is_in_use(std::string_view image_path);

 private:
  // Oldest first.
  std::vector<backupd::Backup> manifests();
  void on_new_backup(const backupd::Backup& backup, Lsn archived);
  void on_manifest_removed(std::string_view path);

  Cluster& cluster_;
  Journal& journal_;
  std::map<std::string, Instant> births_;  // By the manifest's name.
};

}  // namespace regrow::sim
