#pragma once

#include <array>
#include <filesystem>
#include <optional>
#include <string>
#include <vector>

#include "cluster/admin/folder/process.hpp"
#include "cluster/admin/peers/backup_client.hpp"
#include "cluster/client/client.hpp"
#include "cluster/client/standby_list.hpp"
#include "common/base/posix.hpp"
#include "common/config/settings.hpp"

namespace regrow::client {
struct NodeIdentity;
}  // namespace regrow::client

namespace regrow::cli {

// In the order in which they start.
enum class Role : std::uint8_t { archiver, backupd, node };
inline constexpr std::array kRoles{Role::archiver, Role::backupd, Role::node};

// "node"
std::string short_name(Role role);
// "regrow-node"
std::string program_name(Role role);
// "backup", for backupd's settings.
std::string_view section_of(Role role);
// "node.address"
std::string address_setting(Role role);
// The folder of the archiver or of backupd.
const std::string& store_folder(const Settings& settings, Role role);
const Settings::Service& service_of(const Settings& settings, Role role);
inline const std::string& address_of(const Settings& settings, Role role) {
  return service_of(settings, role).address;
}

// Where a cluster's settings are, and the pid and log files of its daemons on this host. A plain value. Its
// folder is always absolute and without links, so that two names for one cluster compare equal.
// Role::node means the cluster's first node, or in the result of `of_standby`, that standby.
class ClusterPaths {
 public:
  // `location` is a folder, or a file that ends in .toml. Neither need exist.
  explicit ClusterPaths(const std::string& location);

  // As the user gave it.
  const std::string& location() const { return location_; }
  const std::filesystem::path& config() const { return config_; }
  std::filesystem::path folder() const { return config_.parent_path(); }
  std::filesystem::path run_folder() const { return folder() / "run"; }
  // "sockets" for cluster.toml, and "NAME.sockets" for NAME.toml.
  std::filesystem::path socket_folder() const;
  // "node", or "node-NAME" for a standby. Its pid file, its log and its socket have this name.
  std::string daemon_name(Role role) const;
  std::filesystem::path pid_file(Role role) const;
  std::filesystem::path log_file(Role role) const;
  // Holds the address of a daemon that the cluster uses, but neither starts nor stops.
  std::filesystem::path external_file(Role role) const;
  // Whether the daemon at this address is such a one. A clone's archiver and backupd always are.
  bool is_external(Role role, const std::string& address) const;
  // See clone_folder.hpp.
  std::filesystem::path clone_file() const { return folder() / "clone.origin"; }
  bool is_clone() const { return is_present(clone_file()); }

  std::filesystem::path standbys_file() const { return client::standbys_file(config_); }
  Result<std::vector<client::ListedStandby>> read_standbys() const;
  ClusterPaths of_standby(const std::string& name) const;
  // The first node and each local standby.
  std::vector<ClusterPaths> of_each_node() const;
  // Empty for the first node. The next two are only for a standby.
  const std::string& standby() const { return standby_; }
  std::filesystem::path standby_folder() const { return folder() / "standby" / standby_; }
  std::filesystem::path standby_key_file() const {
    return folder() / "keys" / (daemon_name(Role::node) + ".key");
  }

  // Gives Errc::invalid_argument if there is no settings file.
  Status require_cluster() const;

  // The process that runs this daemon from this configuration. A pid file is only a hint: it may be stale, or
  // missing.
  std::optional<Process> find_daemon(Role role) const;
  // These two count the standbys too.
  bool has_running(Role role) const;
  bool has_running_daemon() const;

 private:
  std::string location_;
  std::filesystem::path config_;
  std::string standby_;
};

// The cluster that a command works on: its folder, its settings as they were at `open`, and how to reach its
// daemons. A plain value that holds no connection.
struct Cluster {
  // Fails for a folder that was copied or moved, until `regrow up` has given it addresses of its own.
  static Result<Cluster> open(const ClusterPaths& paths, std::optional<client::Duration> timeout = {});
  // Loads the settings without that check, so their addresses may be those of another folder.
  static Result<Settings> read_settings(const ClusterPaths& paths);

  // While the folder's own archiver or backupd is down, another cluster's may listen on its port. This
  // replaces such an address by an unused socket, so that a command finds the daemon down. The node needs no
  // such guard, because each connection checks its home.
  void shun_other_daemons();

  // node.database, or else the database that the folder's node served last. Empty if there is neither.
  std::string named_database() const;

  // With a short wait for the connection, so that a daemon that is down is reported promptly.
  client::Options client_options() const;
  // For a question that a live daemon answers at once.
  client::Options probe_options() const;
  // Work such as a check or a backup has no deadline unless the user gives one.
  client::Duration long_timeout() const { return timeout.value_or(client::kNoTimeout); }

  // The cluster as one node has it: with that node's settings and files, and with no other node to turn to.
  Cluster only_first() const;
  Cluster only(const client::ListedStandby& standby) const;
  // That, for the first node and then for each local standby.
  std::vector<Cluster> local_nodes() const;
  // Who answers at node.address, be it a standby.
  Result<client::NodeIdentity> ask_identity() const;
  // Whether the node at node.address answers, as a standby.
  bool stands_by() const;

  // The cluster's first node, its standbys and `other_nodes`, as a client takes them.
  std::string node_addresses() const;
  Result<client::Client> connect() const;
  Result<client::NodeStatus> node_status() const;
  // The same, for a command that can do without the node: it fails at once if nothing listens at any
  // node's loopback address.
  Result<client::NodeStatus> ask_node() const;
  // Fails unless the daemon answers.
  Status probe(Role role, const client::Options& options) const;
  Status probe_all() const;

  // The same error, with what to run if a daemon that is not running may be its cause.
  Error with_advice(Error error) const;

  ClusterPaths paths;
  Settings settings;
  std::optional<client::Duration> timeout;  // From --timeout.
  std::string other_nodes;                  // From --nodes.
  std::string home;                         // The folder from which the node must run, or empty for any.
  std::vector<client::ListedStandby> standbys;
  std::string standbys_file;  // Where clients look for later standbys. Empty if they are not to.
};

// A client for the archiver and backupd.
Result<client::BackupClient> connect_to_daemons(const Cluster& cluster);

// Keeps other commands from starting, stopping or configuring the cluster, until the descriptor is closed.
Result<posix::Descriptor> lock_cluster(const ClusterPaths& paths);

DatabaseId random_database_id();

}  // namespace regrow::cli
