#pragma once

#include <functional>
#include "cluster/admin/daemons/inventory.hpp"

// Takes and verifies backups with the archiver and backupd. The node need not run.
namespace regrow::cli {

// Has backupd roll its last backup forward to the end of the log. If that chain is broken, the node takes the
// backup instead.
Result<BackupId> create_backup_from_archive(const Cluster& cluster);

struct VerificationReport {
  struct Replay {
    BackupId backup;
    Lsn lsn;  // How far the backup was brought up to date before its trees were checked.
    client::CheckReport trees;
  };

  bool is_sound = true;
  std::uint64_t files = 0;
  std::uint64_t bytes = 0;
  std::vector<RestorableRange> ranges;  // What is left once the damage that was found is counted.
  std::optional<Replay> replay;
};

using ProblemCallback = std::function<void(const std::string& problem)>;

// Has both daemons check every byte of their files. `deep` also rebuilds every page, and checks the trees. A
// verification can take hours, so each problem goes to `on_problem` as soon as it is found.
Result<VerificationReport> verify_backups(const Cluster& cluster, bool deep,
                                          const ProblemCallback& on_problem);

}  // namespace regrow::cli
