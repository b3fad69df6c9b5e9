#include "cluster/admin/folder/cluster.hpp"

#include <algorithm>

#include <fcntl.h>
#include <sys/file.h>
#include <random>
#include <set>
#include "cluster/admin/folder/addresses.hpp"
#include "cluster/admin/folder/daemon_folders.hpp"
#include "cluster/admin/folder/free_ports.hpp"
#include "cluster/admin/peers/node_identity.hpp"
#include "cluster/client/node_finder.hpp"
#include "common/config/home.hpp"
#include "common/config/setting_table.hpp"

namespace regrow::cli {
namespace fs = std::filesystem;
using namespace std::chrono_literals;
namespace {

constexpr client::Duration kConnectTimeout = 1500ms;
constexpr client::Duration kTakeoverWait = 4s;
constexpr client::Duration kProbeTimeout = 3s;

bool runs_from(const Process& process, const fs::path& config) {
  constexpr std::string_view kJoinedFlag = "--config=";
  const std::vector<std::string> words = process.arguments();
  return std::ranges::any_of(words, [&](std::string_view word) {
    if (word.starts_with(kJoinedFlag)) word.remove_prefix(kJoinedFlag.size());
    return is_same_file(process.resolve(word), config);
  });
}

// The name with which this process was started as a standby, or empty for a cluster's first node.
std::string standby_name_of(const Process& process) {
  constexpr std::string_view kSetting = "node.name=";
  const std::vector<std::string> words = process.arguments();
  if (std::ranges::count(words, "--standby") == 0) return "";
  for (std::string_view word : words) {
    if (word.starts_with("--set=")) word.remove_prefix(word.find('=') + 1);
    if (word.starts_with(kSetting)) return std::string(word.substr(kSetting.size()));
  }
  return "";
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

std::string ClusterPaths::daemon_name(Role role) const {
  return role == Role::node && !standby_.empty() ? "node-" + standby_ : short_name(role);
}

fs::path ClusterPaths::pid_file(Role role) const { return run_folder() / (daemon_name(role) + ".pid"); }
fs::path ClusterPaths::log_file(Role role) const { return run_folder() / (daemon_name(role) + ".log"); }

Result<std::vector<client::ListedStandby>> ClusterPaths::read_standbys() const {
  REGROW_LET(standbys, client::read_standbys(standbys_file()));
  // The names become parts of paths.
  for (const client::ListedStandby& standby : standbys) {
    if (const Status named = check_node_name(standby.name); !named)
      return with_context(named.error(), standbys_file().string());
  }
  return standbys;
}

ClusterPaths ClusterPaths::of_standby(const std::string& name) const {
  ClusterPaths paths = *this;
  paths.standby_ = name;
  return paths;
}

// A node must be found, and so can be stopped, even if the list is damaged or no longer has it.
std::vector<ClusterPaths> ClusterPaths::of_each_node() const {
  constexpr std::string_view kPrefix = "node-";
  std::set<std::string> names{""};
  for (const client::ListedStandby& standby :
       read_standbys().value_or(std::vector<client::ListedStandby>())) {
    if (standby.is_local()) names.insert(standby.name);
  }
  for (const fs::path& file : entries_of(run_folder())) {
    if (file.extension() == ".pid" && file.stem().native().starts_with(kPrefix))
      names.insert(file.stem().native().substr(kPrefix.size()));
  }
  std::vector<ClusterPaths> nodes;
  nodes.reserve(names.size());
  for (const std::string& name : names) nodes.push_back(of_standby(name));
  return nodes;
}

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
  const auto is_ours = [&](const Process& process) {
    return runs_from(process, config_) && (role != Role::node || standby_name_of(process) == standby_);
  };
  if (hinted && hinted->name() == program_name(role)) {
    // A process that is exiting has lost its arguments, but not yet its locks and its port. A node that is
    // starting anew as a standby loses them for a moment too.
    const client::Instant deadline = client::Clock::now() + kExitWait;
    while (hinted->arguments().empty() && client::Clock::now() < deadline && !hinted->wait(5ms)) continue;
    if (is_ours(*hinted)) return hinted;
    // Another user's process does not show what its paths lead to.
    if (std::ranges::count(hinted->arguments(), config_.string()) > 0 && !hinted->is_inspectable())
      return hinted;
  }
  for (const Process& process : Process::all_named(program_name(role))) {
    if (is_ours(process)) return process;
  }
  return std::nullopt;
}

bool ClusterPaths::has_running(Role role) const {
  const auto runs = [role](const ClusterPaths& paths) { return paths.find_daemon(role).has_value(); };
  return role == Role::node ? std::ranges::any_of(of_each_node(), runs) : runs(*this);
}

bool ClusterPaths::has_running_daemon() const {
  return std::ranges::any_of(kRoles, [this](Role role) { return has_running(role); });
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
  if (std::getenv(variable_name("node.address").c_str()) != nullptr) return cluster;
  cluster.home = home_to_demand(paths.config(), cluster.settings.node.address);
  REGROW_LET(standbys, paths.read_standbys());
  cluster.standbys = std::move(standbys);
  cluster.standbys_file = paths.standbys_file();
  return cluster;
}

Cluster Cluster::only_first() const {
  return {.paths = paths, .settings = settings, .timeout = timeout, .home = home};
}

Cluster Cluster::only(const client::ListedStandby& standby) const {
  Cluster one = only_first();
  one.paths = paths.of_standby(standby.name);
  const fs::path folder = one.paths.standby_folder();
  Settings::Node& node = one.settings.node;
  // A standby's status page answers those whom the first node's does.
  std::string& private_ports = one.settings.security.private_http_ports;
  const auto port_of = [](const std::string& http) {
    return parse_http_address(http).value_or(Address()).port;
  };
  if (node.http_address.empty() ||
      std::ranges::count(parse_ports(private_ports).value_or(std::vector<std::uint16_t>()),
                         port_of(node.http_address)) > 0)
    private_ports = std::to_string(port_of(standby.http_address));
  node.name = standby.name;
  node.address = standby.address;
  node.listen.clear();
  node.http_address = standby.http_address;
  if (!node.key_file.empty()) node.key_file = one.paths.standby_key_file();
  node.data_dir = folder / "data";
  node.spare_dirs = {folder / "spare"};
  node.log_dir = folder / "log";
  return one;
}

std::vector<Cluster> Cluster::local_nodes() const {
  std::vector<Cluster> nodes{only_first()};
  for (const client::ListedStandby& standby : standbys) {
    if (standby.is_local()) nodes.push_back(only(standby));
  }
  return nodes;
}

Result<client::NodeIdentity> Cluster::ask_identity() const {
  if (is_surely_down(settings.node.address)) return fail(Errc::unavailable, "it does not listen");
  return client::ask_identity(settings.node.address, probe_options());
}

bool Cluster::stands_by() const {
  const Result<client::NodeIdentity> node = ask_identity();
  return node && !node->serves && node->runs_from(paths.folder());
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
  // A request must be able to wait out a failover.
  const bool may_fail_over = !standbys.empty() || !other_nodes.empty();
  return {.timeout = timeout.value_or(client::Options().timeout),
          .connect_timeout = may_fail_over ? settings.node.lease + kTakeoverWait : kConnectTimeout,
          .key_file = settings.client.key_file,
          .database = settings.node.database,
          .home = home,
          .standbys_file = standbys_file};
}

client::Options Cluster::probe_options() const {
  client::Options options = client_options();
  options.timeout = timeout.value_or(kProbeTimeout);
  options.connect_timeout = kConnectTimeout;
  return options;
}

std::string Cluster::node_addresses() const {
  std::vector<std::string> addresses{settings.node.address};
  for (const client::ListedStandby& standby : standbys) addresses.push_back(standby.address);
  addresses.push_back(other_nodes);
  std::erase(addresses, "");
  return fmt::format("{}", fmt::join(addresses, ","));
}

Result<client::Client> Cluster::connect() const {
  return client::Client::connect(node_addresses(), client_options());
}

Result<client::NodeStatus> Cluster::ask_node() const {
  const Result<std::vector<std::string>> addresses = client::split_addresses(node_addresses());
  if (node_addresses().empty() || (addresses && std::ranges::all_of(*addresses, is_surely_down)))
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

  const bool local = !home.empty() || has_started_daemons(paths);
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
