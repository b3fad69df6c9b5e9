#pragma once

#include <csignal>
#include <filesystem>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "cluster/admin/folder/cluster.hpp"

// Starts and stops the daemons and the standbys of a cluster on this host. Calls on one cluster wait for each
// other, also between processes.
namespace regrow::cli {

enum class Takeover : std::uint8_t {
  no,
  yes,      // A node with no log opens the database from the archiver and backupd.
  dry_run,  // Only the archiver and backupd are started.
};

struct StartOptions {
  std::vector<std::string> assignments;  // KEY=VALUE, saved before anything starts.
  std::optional<client::Duration> timeout;
  Takeover takeover = Takeover::no;
  bool await_protection = true;  // Waits a short while for it, and then only warns.
  std::filesystem::path program_folder = own_program_folder();
  // A bucket's URL, for the archiver and backupd to take over: see comeback.hpp.
  std::optional<std::string> from;
  bool only_reads_bucket = false;                         // With `from`: rehearsal.hpp.
  std::function<Status(const Cluster&)> before_takeover;  // Called if the node is about to take over.
};

// Creates the cluster if it is new, starts the daemons that are not running, and returns once all serve. If a
// daemon cannot start, the daemons that this call started are stopped again. A node that cannot start
// while another serves is an error too, but stops nothing.
Result<Cluster> start_cluster(const ClusterPaths& paths, const StartOptions& options);

// These two are for one node, from Cluster::local_nodes. The caller holds the cluster's lock.
Status start_standby(const Cluster& node);
Status stop_node(const ClusterPaths& node);

// Sends the signal to one daemon, and waits for it to end. The caller holds the cluster's lock.
Status stop_daemon(const ClusterPaths& paths, Role role, Process& daemon, int signal = SIGTERM,
                   std::optional<client::Duration> timeout = {});

// Sends the signal to each running daemon, the nodes first, and waits for it to end. Returns the number of
// daemons that ran.
Result<int> stop_cluster(const ClusterPaths& paths, int signal, std::optional<client::Duration> timeout = {},
                         const std::function<void()>& after_node = {});

}  // namespace regrow::cli
