#pragma once

#include <functional>

#include "cluster/admin/daemons/inventory.hpp"

namespace regrow::cli {

// The history of a cluster's database, as the archiver and backupd hold it. It lists commits and marks, and
// turns a point that a user names into one that can be cloned. It only proposes: backupd decides, when it is
// asked to fork. The node need not run. One command owns it, on one thread, and the cluster must outlive it.
class Timeline {
 public:
  static Result<Timeline> open(const Cluster& cluster);

  const Cluster& cluster() const { return cluster_; }
  DatabaseId database() const { return identity_.database; }

  // Waits until the archive has every commit that the node has acknowledged. Without a node, it only warns.
  Status catch_up(client::Duration patience) const;

  // From now on, a node that does not answer is an error, so that no point lacks an acknowledged commit.
  void require_node() { requires_node_ = true; }

  // Where a clone of this point forks.
  Result<client::ArchivedState> choose(const client::Point& point) const;

  // Newest first, until `visit` returns false. The query's limit is that of each request.
  Status for_each_event(client::HistoryQuery query,
                        const std::function<bool(const client::Event&)>& visit) const;

 private:
  Timeline(const Cluster& cluster, Inventory inventory, client::BackupClient daemons)
      : cluster_(cluster),
        identity_(inventory.archive->identity),
        inventory_(std::move(inventory)),
        daemons_(std::move(daemons)) {}

  Result<client::ArchivedState> locate(const client::Point& point) const {
    return daemons_.locate(identity_, point);
  }
  Status await_point(const client::Point& point) const;
  Status check_time(std::uint64_t unix_us, Lsn found) const;
  Result<bool> has_commit(LsnRange lsns, std::uint64_t until_us = UINT64_MAX) const;
  bool has_backup_for(const client::ArchivedState& point) const;
  Result<std::optional<Lsn>> end_of_range_at(std::uint64_t unix_us) const;
  Result<client::ArchivedState> move_to_backup(const client::ArchivedState& point) const;
  Result<client::ArchivedState> first_point() const;

  const Cluster& cluster_;
  Identity identity_;
  Inventory inventory_;
  bool requires_node_ = false;
  mutable client::BackupClient daemons_;
};

}  // namespace regrow::cli
