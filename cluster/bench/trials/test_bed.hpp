#pragma once

#include <functional>
#include <memory>

#include "cluster/admin/folder/cluster.hpp"
#include "cluster/bench/base/link_proxy.hpp"
#include "cluster/bench/experiments/measurement.hpp"
#include "cluster/bench/trials/workspace.hpp"

namespace regrow::bench {

// The three daemons of a cluster that the benchmark has started, with a connection to the node. One thread
// owns and uses it. Destruction kills the daemons that still run.
class TestBed {
 public:
  static Result<std::unique_ptr<TestBed>> start(const ClusterFolders& folders,
                                                std::vector<std::string> assignments);

  TestBed(ClusterFolders folders, cli::Cluster cluster, client::Client node)
      : folders_(std::move(folders)), cluster_(std::move(cluster)), node_(std::move(node)) {}
  TestBed(const TestBed&) = delete;
  TestBed& operator=(const TestBed&) = delete;
  ~TestBed() { kill(); }

  const ClusterFolders& folders() const { return folders_; }
  const cli::Cluster& cluster() const { return cluster_; }
  client::Client& node() { return node_; }

  Status stop();
  void kill();

  // Starts a standby, whose data file will be on the spare disk, and waits until it would take over. No
  // clients may be running.
  Status add_standby();
  Status signal(cli::Role role, int number) const;
  // Kills the first node, and gives the command that `start_node` needs to start it again.
  Result<std::vector<std::string>> kill_node() const;
  Status start_node(const std::vector<std::string>& command) const;
  // Asks until the serving node's status meets the condition. Meanwhile, there may be no such node.
  Result<client::NodeStatus> await_status(std::string_view what,
                                          const std::function<bool(const client::NodeStatus&)>& condition);

  // Evicts the archive and the backups from the kernel's page cache.
  void drop_page_caches() const;

  // From now on, the node reaches the archiver and backupd through a LinkProxy each.
  Status limit_links();
  bool has_limited_links() const { return !links_.empty(); }

  Result<client::ArchiveStatus> archive() const;
  Result<client::BackupInfo> newest_backup() const;
  // Notes the sizes of the data and the pool, and what a restore would have to read now.
  Status note_conditions(Measurement& measurement);

  // The CPU time that a daemon, or all link proxies, have used since they started.
  Seconds cpu_time(cli::Role role) const;
  Seconds link_cpu_time() const;

 private:
  Result<cli::Process> find_daemon(cli::Role role) const;

  ClusterFolders folders_;
  cli::Cluster cluster_;
  client::Client node_;
  std::vector<std::unique_ptr<LinkProxy>> links_;
};

}  // namespace regrow::bench
