#pragma once

#include <atomic>
#include <functional>
#include <map>
#include <optional>
#include <string>

#include "cluster/admin/daemons/local_cluster.hpp"
#include "cluster/chaos/workload.hpp"

namespace regrow::chaos {

using cli::Role;

// The size of a run's clusters, and of the load on them.
struct ClusterShape {
  int warehouses = 1;
  int clients = 4;
  // Otherwise the pool holds a fraction of the data, runs are cut all the time, and durability varies.
  bool has_default_settings = false;
};

// What the checks found in one cluster.
struct Verdict {
  std::uint64_t pages = 0;
  std::uint64_t acknowledged = 0;
  std::uint64_t lost = 0;
  std::string problems;  // A line for each problem. Empty if the data is sound.
};

// A local cluster that runs TPC-C, and into which faults are injected. One thread owns and uses it.
// Every wait fails if a daemon dies that was not killed, if the wait takes too long, or once `interrupted` is
// set. That flag must outlive this object. Destruction kills the daemons, and leaves the folder.
class TargetCluster {
 public:
  using Condition = std::function<bool(const client::NodeStatus&)>;

  TargetCluster(const std::string& folder, ClusterShape shape, const std::atomic<bool>& interrupted)
      : paths_(folder), shape_(shape), interrupted_(interrupted) {}
  ~TargetCluster();

  // Creates and loads the cluster, and starts the workload.
  Status begin(std::uint64_t seed, Durability durability);
  // Stops the workload, and checks the pages, TPC-C's conditions and the ledger.
  Result<Verdict> verify();

  const cli::Cluster& folder() const { return *cluster_; }
  const cli::ClusterPaths& paths() const { return paths_; }
  const Settings& settings() const { return cluster_->settings; }
  client::Client& node() { return *node_; }
  const ClusterShape& shape() const { return shape_; }
  Impact take_impact() { return workload_->take_impact(); }

  Status signal(Role role, int number);
  // Sends SIGKILL, and returns once the daemon has ended.
  Status kill(Role role);
  Status kill_standby(const std::string& name);
  // Starts the daemons and the standbys that are down. A standby then has the cluster's settings.
  Status restart(cli::Takeover takeover = cli::Takeover::no);
  Status set_durability(Durability durability);
  // Sets remote durability, and waits until no acknowledged commit depends on the node's log alone.
  Status go_remote();
  // Starts a standby, which alone gets these settings and environment variables, as KEY=VALUE. Role::node
  // still means the first node.
  Status add_standby(const std::string& name, const std::vector<std::string>& assignments,
                     const std::vector<std::string>& environment = {});
  Status drop_standbys();
  std::ptrdiff_t standby_count() const { return std::ssize(standbys_); }

  // Polls the node until its status meets the condition. `what` completes the message "gave up after waiting
  // until ...".
  Result<client::NodeStatus> await(std::string_view what, const Condition& condition);
  // The same for a time in which no node serves.
  Status await_event(std::string_view what, const std::function<bool()>& has_happened);
  Result<client::NodeStatus> status();
  Status await_commits();
  // Waits until a restore has replaced `lost_file`.
  Result<client::NodeStatus> await_restored(const std::string& lost_file);
  // Waits until nothing is being restored, the cluster is protected, and transactions commit.
  Status await_health();

  // Takes a backup once enough log has been written, so that restores stay short.
  Status back_up_if_due();

 private:
  Status adopt(Result<cli::Cluster> started);
  Status adopt_standby(const std::string& name);
  Status check_alive();
  std::chrono::seconds patience() const;
  // The newest backup, if the archive reaches back to that backup.
  std::optional<client::BackupInfo> usable_backup() const;
  std::filesystem::path ledger() const { return paths_.folder() / "ledger"; }

  cli::ClusterPaths paths_;
  ClusterShape shape_;
  const std::atomic<bool>& interrupted_;
  std::optional<cli::Cluster> cluster_;
  std::map<Role, cli::Process> daemons_;                         // The daemons that should be running.
  std::map<std::string, std::optional<cli::Process>> standbys_;  // By name. Unset while one is killed.
  std::optional<client::Client> node_;
  std::optional<Workload> workload_;
};

}  // namespace regrow::chaos
