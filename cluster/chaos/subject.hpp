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

// What the checks found in one cluster.
struct Verdict {
  std::uint64_t pages = 0;
  std::uint64_t acknowledged = 0;
  std::uint64_t lost = 0;
  bool sound = false;
};

// A small cluster under TPC-C, to which faults are done. Every wait ends with an error if a daemon dies
// unasked, if it takes too long, or once `interrupted`, which must outlive this, is set. Destruction kills
// the daemons, and leaves the folder. For one thread.
class Subject {
 public:
  using Condition = std::function<bool(const client::NodeStatus&)>;

  Subject(const std::string& folder, const std::atomic<bool>& interrupted)
      : paths_(folder), interrupted_(interrupted) {}
  ~Subject();

  // Creates and loads the cluster, and starts the workload.
  Status begin(std::uint64_t seed, Durability durability);
  // Stops the workload, and runs both checks, which print what they find wrong.
  Result<Verdict> verify();

  const cli::ClusterPaths& paths() const { return paths_; }
  const Settings& settings() const { return cluster_->settings; }
  client::Client& node() { return *node_; }
  std::uint64_t failed_transactions() const { return workload_->errors(); }
  std::string last_error() const { return workload_->last_error(); }

  Status signal(Role role, int number);
  // SIGKILL. Returns once it has ended.
  Status kill(Role role);
  // Starts what is down.
  Status restart(cli::Takeover takeover = cli::Takeover::no);
  Status set_durability(Durability durability);

  // The first status that meets the condition. `what` completes "waiting until ...".
  Result<client::NodeStatus> await(std::string_view what, const Condition& condition);
  Result<client::NodeStatus> status();
  Status await_commits();
  // Until a restore has replaced `lost_file`.
  Result<client::NodeStatus> await_restored(const std::string& lost_file);
  // Until nothing is being restored, the cluster is protected, and transactions commit.
  Status await_health();

  // Keeps the log that a restore must replay short.
  Status back_up_if_due();

 private:
  Status adopt(Result<cli::Cluster> started);
  Status check_alive();
  // The newest, if the archive reaches back to it.
  std::optional<client::BackupInfo> usable_backup() const;
  std::filesystem::path ledger() const { return paths_.folder() / "ledger"; }

  cli::ClusterPaths paths_;
  const std::atomic<bool>& interrupted_;
  std::optional<cli::Cluster> cluster_;
  std::map<Role, cli::Process> daemons_;  // Those that should be running.
  std::optional<client::Client> node_;
  std::optional<Workload> workload_;
};

}  // namespace regrow::chaos
