#pragma once

#include <optional>
#include <set>
#include <string>
#include <vector>

#include "cluster/admin/folder/cluster.hpp"

namespace regrow::cli {

// What the three daemons say. A part is missing if its daemon did not answer, and a problem then says why.
struct ClusterStatus {
  struct Archive {
    std::uint64_t lag_bytes = 0;  // Of log that is durable on the node alone. 0 if the node is down.
    std::uint64_t runs = 0;
    std::uint64_t run_bytes = 0;
  };

  struct Store {
    std::string url;  // Empty for folders, and then the numbers are 0.
    bool is_encrypted = false;
    Lsn uploaded_lsn;  // `regrow up --from` would bring back all below it.
    std::uint64_t lag_bytes = 0;
    std::uint64_t lag_ms = 0;
    std::uint64_t pending_bytes = 0;
    std::uint64_t backups_pending = 0;
    std::optional<Error> unknown_because;  // Why backupd, which is up, has not given `uploaded_lsn`.
  };

  bool is_protected() const { return node && node->is_protected && archive && backups; }
  bool survives_next_failure() const {
    return is_protected() && node->survives_next_failure && survival_gaps.empty();
  }

  std::optional<client::NodeStatus> node;
  // `archive` and `backups` are of the node's database, or if the node is down, of the one that the folder
  // names.
  std::optional<Archive> archive;
  std::optional<std::vector<client::BackupInfo>> backups;
  Store store;
  std::vector<client::StandbyStatus> standbys;
  std::vector<std::string> survival_gaps;  // Why the next failure might not be survived unaided.
  std::vector<Problem> problems;           // A cause comes before what it leads to.
  std::vector<std::pair<Role, WaitingSettings::Change>> waiting_settings;
  std::string how_to_restart;  // Advice on restarting the daemons of `waiting_settings`.
  std::set<Role> refusing;     // Daemons that run, but refuse the key or the connection.
};

// Asks all three daemons at once.
ClusterStatus read_cluster_status(const Cluster& cluster);

}  // namespace regrow::cli
