#pragma once

#include <memory>

#include "cluster/admin/folder/cluster.hpp"
#include "cluster/bench/link_proxy.hpp"
#include "cluster/bench/measurement.hpp"
#include "cluster/bench/workspace.hpp"

namespace regrow::bench {

// The three daemons, running on a site. Destruction kills those that still run. For one thread.
class TestBed {
 public:
  static Result<std::unique_ptr<TestBed>> start(const Site& site, std::vector<std::string> assignments);

  TestBed(Site site, cli::Cluster cluster, client::Client node)
      : site_(std::move(site)), cluster_(std::move(cluster)), node_(std::move(node)) {}
  TestBed(const TestBed&) = delete;
  TestBed& operator=(const TestBed&) = delete;
  ~TestBed() { kill(); }

  const Site& site() const { return site_; }
  const cli::Cluster& cluster() const { return cluster_; }
  client::Client& node() { return node_; }

  Status stop();
  void kill();

  // From now on, the node reaches each of the other two through a LinkProxy.
  Status limit_links();

  Result<client::ArchiveStatus> archive() const;
  Result<client::BackupInfo> newest_backup() const;
  // Notes the sizes of the data and the pool, and what a restore would have to read now.
  Status note_conditions(Measurement& measurement);

  // These two count from the start.
  Seconds cpu_time(cli::Role role) const;
  Seconds link_cpu_time() const;

 private:
  Site site_;
  cli::Cluster cluster_;
  client::Client node_;
  std::vector<std::unique_ptr<LinkProxy>> links_;
};

}  // namespace regrow::bench
