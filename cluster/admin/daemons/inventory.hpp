#pragma once

#include <span>

#include "cluster/admin/folder/cluster.hpp"
#include "common/wire/database_choice.hpp"

namespace regrow::cli {

// Points from which a clone can be made, both ends included.
struct RestorableRange {
  Lsn from;
  Lsn to;
  std::uint64_t from_us = 0;  // UTC.
  std::uint64_t to_us = 0;
};

// What backupd and the archiver held of the cluster's database when they were asked. A plain value.
struct Inventory {
  // The node is asked only if the daemons hold several databases, and the cluster names none of them.
  static Result<Inventory> read(const Cluster& cluster);

  // The ranges that backupd calls restorable, oldest first, with the points and times of their ends.
  Result<std::vector<RestorableRange>> restorable(client::BackupClient& daemons) const;

  DatabaseId database;
  std::vector<client::BackupInfo> backups;
  Result<client::ArchiveStatus> archive;  // Errc::not_found, if the archiver answers without it.
};

HeldDatabases held_databases(std::span<const client::ArchiveStatus> archives,
                             std::span<const client::BackupInfo> backups);

}  // namespace regrow::cli
