#include "cluster/admin/folder/cluster.hpp"

#include <algorithm>

#include <fcntl.h>
#include <sys/file.h>
#include <random>
#include "cluster/admin/folder/addresses.hpp"
#include "cluster/admin/folder/daemon_folders.hpp"
#include "cluster/admin/folder/free_ports.hpp"
#include "common/config/home.hpp"
#include "common/config/setting_table.hpp"

namespace regrow::cli {
namespace fs = std::filesystem;
using namespace std::chrono_literals;
namespace {

constexpr client::Duration kConnectTimeout = 1500ms;
constexpr client::Duration kProbeTimeout = 3s;

bool runs_from(const Process& process, const fs::path& config) {
  constexpr std::string_view kJoinedFlag = "--config=";
  const std::vector<std::string> words = process.arguments();
  return std::ranges::any_of(words, [&](std::string_view word) {
    if (word.starts_with(kJoinedFlag)) word.remove_prefix(kJoinedFlag.size());
    return is_same_file(process.resolve(word), config);
  });
}

// Variables that override settings are meant for a clone's source. They would lead the clone's commands and
// its node to the source's node and folders.
void unset_variables_but_the_key() {
  const std::string name = variable_name("client.key_file");
  const char* const value = std::getenv(name.c_str());
  const std::string key_file = value != nullptr ? value : "";
  unset_setting_variables();
  unsetenv("REGROW_NODES");
  if (!key_file.empty()) setenv(name.c_str(), key_file.c_str(), 1);
}

}  // namespace

std::string short_name(Role role) {
  constexpr std::array kNames{"archiver", "backupd", "node"};
  return kNames.at(static_cast<std::size_t>(role));
}

std::string program_name(Role role) { return "regrow-" + short_name(role); }

std::string_view section_of(Role role) {
  constexpr std::array kSections{"archiver", "backup", "node"};
  return kSections.at(static_cast<std::size_t>(role));
}

std::string address_setting(Role role) { return fmt::format("{}.address", section_of(role)); }

const std::string& store_folder(const Settings& settings, Role role) {
  REGROW_ASSERT(role != Role::node);
  return role == Role::archiver ? settings.archiver.dir : settings.backup.dir;
}

const Settings::Service& service_of(const Settings& settings, Role role) {
  if (role == Role::node) return settings.node;
  if (role == Role::archiver) return settings.archiver;
  return settings.backup;
}

ClusterPaths::ClusterPaths(const std::string& location) : location_(location) {
  std::error_code ignored;
  const fs::path path = fs::absolute(location, ignored);
  const bool is_file =
      fs::is_regular_file(path, ignored) || (path.extension() == ".toml" && !is_present(path));
  config_ = is_file ? path : path / "cluster.toml";
  config_ = real_path(folder()) / config_.filename();
}

fs::path ClusterPaths::socket_folder() const {
  return folder() / (config_.stem() == "cluster" ? "sockets" : config_.stem().string() + ".sockets");
}

fs::path ClusterPaths::pid_file(Role role) const { return run_folder() / (short_name(role) + ".pid"); }
fs::path ClusterPaths::log_file(Role role) const { return run_folder() / (short_name(role) + ".log"); }

fs::path ClusterPaths::external_file(Role role) const {
  return run_folder() / (short_name(role) + ".external");
}

bool ClusterPaths::is_external(Role role, const std::string& address) const {
  if (role != Role::node && is_clone()) return true;
  return !address.empty() && read_text_file(external_file(role)) == address;
}

Status ClusterPaths::require_cluster() const {
  std::error_code error;
  if (fs::exists(config_, error)) return {};
  if (error) return fail(Errc::invalid_argument, "cannot read {}: {}", config_.string(), error.message());
  return fail(Errc::invalid_argument, "there is no cluster at {0}; `regrow up {0}` creates one", location_);
}

std::optional<Process> ClusterPaths::find_daemon(Role role) const {
  constexpr client::Duration kExitWait = 10s;
  std::optional<Process> hinted = Process::find(std::atoi(read_text_file(pid_file(role)).c_str()));
  if (hinted && hinted->name() == program_name(role)) {
    if (runs_from(*hinted, config_)) return hinted;
    // Another user's process does not show what its paths lead to.
    if (std::ranges::count(hinted->arguments(), config_.string()) > 0 && !hinted->is_inspectable())
      return hinted;
    // A process that is exiting has lost its arguments, but not yet its locks and its port.
    if (hinted->arguments().empty()) hinted->wait(kExitWait);
  }
  for (const Process& process : Process::all_named(program_name(role))) {
    if (runs_from(process, config_)) return process;
  }
  return std::nullopt;
}

bool ClusterPaths::has_running_daemon() const {
  return std::ranges::any_of(kRoles, [this](Role role) { return find_daemon(role).has_value(); });
}

Result<Settings> Cluster::read_settings(const ClusterPaths& paths) {
  REGROW_TRY(paths.require_cluster());
  if (paths.is_clone()) unset_variables_but_the_key();
  Result<Settings> settings = load_settings(paths.config());
  if (!settings) return Failure(Error{Errc::invalid_argument, settings.error().message});
  return settings;
}

Result<Cluster> Cluster::open(const ClusterPaths& paths, std::optional<client::Duration> timeout) {
  REGROW_LET(settings, read_settings(paths));
  REGROW_TRY(check_at_home(paths.config()));
  REGROW_TRY(check_short_socket_folder(paths, settings));
  Cluster cluster{paths, std::move(settings), timeout};
  if (std::getenv(variable_name("node.address").c_str()) == nullptr)
    cluster.home = home_to_demand(paths.config(), cluster.settings.node.address);
  return cluster;
}

void Cluster::shun_other_daemons() {
  if (home.empty()) return;
  const auto shun = [this](Role role, std::string& address, const std::string& folder) {
    const Result<Address> parsed = parse_address(address);
    if (parsed && !parsed->is_socket() && parsed->is_loopback() && !paths.is_external(role, address) &&
        !is_empty_folder(folder) && !refuses_connections(*parsed) && !paths.find_daemon(role))
      address = unused_socket(paths, role).text();
  };
  shun(Role::archiver, settings.archiver.address, settings.archiver.dir);
  shun(Role::backupd, settings.backup.address, settings.backup.dir);
}

std::string Cluster::named_database() const {
  if (!settings.node.database.empty()) return settings.node.database;
  return served_database(paths.config());
}

client::Options Cluster::client_options() const {
  return {.timeout = timeout.value_or(client::Options().timeout),
          .connect_timeout = kConnectTimeout,
          .key_file = settings.client.key_file,
          .database = settings.node.database,
          .home = home};
}

client::Options Cluster::probe_options() const {
  client::Options options = client_options();
  options.timeout = timeout.value_or(kProbeTimeout);
  return options;
}

std::string Cluster::node_addresses() const {
  const bool both = !settings.node.address.empty() && !other_nodes.empty();
  return settings.node.address + (both ? "," : "") + other_nodes;
}

Result<client::Client> Cluster::connect() const {
  return client::Client::connect(node_addresses(), client_options());
}

Result<client::NodeStatus> Cluster::ask_node() const {
  const Result<Address> address = parse_address(node_addresses());
  if (node_addresses().empty() || (address && refuses_connections(*address)))
    return fail(Errc::unavailable, "regrow-node is not running");
  return node_status();
}

Result<client::NodeStatus> Cluster::node_status() const {
  REGROW_LET(node, client::Client::connect(node_addresses(), probe_options()));
  return node.status();
}

Status Cluster::probe(Role role, const client::Options& options) const {
  const std::string& address = address_of(settings, role);
  if (role == Role::archiver) {
    REGROW_TRY(client::archiver_status(address, options));
  } else if (role == Role::backupd) {
    REGROW_TRY(client::list_backups(address, options));
  } else {
    REGROW_LET(node, client::Client::connect(node_addresses(), options));
    REGROW_TRY(node.status());
  }
  return {};
}

Status Cluster::probe_all() const {
  for (const Role role : {Role::node, Role::archiver, Role::backupd})
    REGROW_TRY(probe(role, client_options()));
  return {};
}

Error Cluster::with_advice(Error error) const {
  constexpr std::array kCodes{Errc::unavailable, Errc::timeout, Errc::commit_unknown, Errc::transaction_lost};
  if (std::ranges::find(kCodes, error.code) == kCodes.end()) return error;

  const bool local = !home.empty() || is_present(paths.run_folder());
  const auto is_down = [this](Role role) {
    return !paths.is_external(role, address_of(settings, role)) && !paths.find_daemon(role);
  };
  if (local && std::ranges::any_of(kRoles, is_down)) {
    error.message += fmt::format("; run `regrow up {}` to start the daemons that are down", paths.location());
  } else if (error.code == Errc::unavailable) {
    error.message += "; check that the daemons are running, with `regrow status`";
  }
  return error;
}

Result<client::BackupClient> connect_to_daemons(const Cluster& cluster) {
  return client::BackupClient::open(cluster.settings.backup.address, cluster.settings.archiver.address,
                                    cluster.client_options());
}

Result<posix::Descriptor> lock_cluster(const ClusterPaths& paths) {
  REGROW_LET(descriptor, posix::open(paths.folder(), O_RDONLY | O_DIRECTORY));
  if (posix::uninterrupted([&] { return flock(descriptor.get(), LOCK_EX); }) != 0)
    return posix::failure("lock", paths.folder());
  return std::move(descriptor);
}

DatabaseId random_database_id() {
  std::random_device device;
  return DatabaseId{std::uniform_int_distribution<std::uint64_t>(1, UINT64_MAX)(device)};
}

}  // namespace regrow::cli
