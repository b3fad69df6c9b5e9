#pragma once

#include "cluster/admin/folder/cluster.hpp"

namespace regrow::cli {

// Holds `regrow down` back, between the node and the other two daemons, until the bucket has all that they
// have. It does nothing for a cluster without a bucket, or whose archiver `down` does not stop.
class UploadWait {
 public:
  // Make it while the node still runs, since only the node hears backupd's warnings.
  UploadWait(const ClusterPaths& paths, std::optional<client::Duration> timeout);

  // Prints a warning if it gives up.
  void run() const;

 private:
  std::optional<Cluster> cluster_;
  client::Duration longest_;
  bool was_failing_ = false;
};

}  // namespace regrow::cli
