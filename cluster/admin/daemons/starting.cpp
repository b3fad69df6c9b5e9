#include <algorithm>
#include <fstream>

#include "cluster/admin/daemons/clone_start.hpp"
#include "cluster/admin/daemons/comeback.hpp"
#include "cluster/admin/daemons/local_cluster.hpp"
#include "cluster/admin/daemons/readiness.hpp"
#include "cluster/admin/daemons/takeover.hpp"
#include "cluster/admin/folder/addresses.hpp"
#include "cluster/admin/folder/configuration.hpp"
#include "cluster/admin/folder/daemon_folders.hpp"
#include "cluster/admin/folder/ownership.hpp"
#include "cluster/admin/peers/node_identity.hpp"
#include "cluster/terminal/console.hpp"
#include "common/base/text_file.hpp"
#include "common/config/home.hpp"
#include "common/wire/access.hpp"

namespace regrow::cli {
namespace fs = std::filesystem;
using namespace std::chrono_literals;
namespace {

constexpr client::Duration kStartTimeout = 120s;
// A daemon that was already running has had its time to start.
constexpr client::Duration kRunningTimeout = 15s;
// Beyond a lease. After a clean stop of the serving node, its standbys also wait out a grace time.
constexpr client::Duration kTakeoverTimeout = 60s;
constexpr client::Duration kLoneTakeoverWait = 2s;
constexpr client::Duration kProtectionWait = 5s;
// Whoever restarts a node is waiting to use it.
constexpr client::Duration kProtectionWaitAfterOutage = 100ms;

Status create_folder(const fs::path& folder) {
  std::error_code error;
  fs::create_directories(folder, error);
  if (error) return fail(Errc::io, "cannot create the folder {}: {}", folder.string(), error.message());
  return {};
}

std::string last_line(std::string text) {
  text.erase(text.find_last_not_of("\r\n ") + 1);
  return text.substr(text.rfind('\n') + 1);
}

Status write_pid_file(const fs::path& file, const Process& daemon) {
  const std::string text = fmt::format("{}\n", daemon.pid());
  if (read_text_file(file) == text || (std::ofstream(file) << text << std::flush)) return {};
  return fail(Errc::io, "cannot write {}: {}", file.string(), std::strerror(errno));
}

// What a standby has instead of the first node's settings. Its paths are relative to the settings file, as
// those in the file are.
std::vector<std::string> standby_flags(const Cluster& standby) {
  const Settings::Node& node = standby.settings.node;
  const auto relative = [&](const std::string& path) {
    return fs::path(path).lexically_relative(standby.paths.folder()).string();
  };
  return {"--standby",
          "--set=node.name=" + node.name,
          "--set=node.address=" + node.address,
          "--set=node.listen=",
          "--set=node.http_address=" + node.http_address,
          "--set=node.key_file=" + relative(node.key_file),
          "--set=node.data_dir=" + relative(node.data_dir),
          "--set=node.spare_dirs=" + relative(node.spare_dirs.front()),
          "--set=node.log_dir=" + relative(node.log_dir),
          "--set=security.private_http_ports=" + standby.settings.security.private_http_ports};
}

// Starts the daemons for one call of start_cluster, which holds the cluster's lock meanwhile. It remembers
// the processes that it started, so that a failed start stops those and no others.
class Starter {
 public:
  Starter(const Cluster& cluster, const StartOptions& options)
      : cluster_(cluster), paths_(cluster.paths), options_(options) {}

  Status start_all() {
    // In a comeback, a daemon that still has its folder starts first. If another cluster has replaced it, it
    // refuses, and the daemon with the empty folder must then not fence that cluster.
    for (const Role role : {Role::archiver, Role::backupd}) {
      if (!options_.from) break;
      REGROW_LET(has_its_folder, has_used_bucket(cluster_.settings, role, options_.program_folder));
      if (!has_its_folder) continue;
      REGROW_TRY(stop_unless_ready(role));
      REGROW_TRY(ensure_serving({role}));
    }
    REGROW_TRY(ensure_serving({Role::archiver, Role::backupd}));
    if (options_.takeover == Takeover::dry_run) return {};
    REGROW_TRY(prepare_node());
    REGROW_TRY(start_nodes());
    REGROW_TRY(note_database());
    note_clone_finished(paths_);
    note_comeback_finished(paths_);
    return {};
  }

  // The cluster has only that one node.
  Status start_standby() {
    stands_by_ = true;
    return ensure_serving({Role::node});
  }

  bool restarted_node() const { return !started_.empty() && started_.back().role == Role::node && !is_new_; }
  // Whether the node was to create a database, and has not.
  bool has_made_no_database() const { return is_new_ && !takes_over_ && lacks_log(cluster_.settings.node); }
  // False if the folder's only node stands by for a node elsewhere.
  bool has_serving_node() const { return has_serving_node_; }
  // Fails if a node has not started. With standbys that stops nothing, so long as another node serves.
  const Status& all_nodes_started() const { return all_nodes_started_; }

  void undo() {
    for (; !started_.empty(); started_.pop_back()) {
      Started& last = started_.back();
      const ClusterPaths& paths = last.cluster.paths;
      if (stop_daemon(paths, last.role, last.daemon)) try_remove(paths.pid_file(last.role));
      remove_socket(paths, last.role);
    }
  }

 private:
  struct Started {
    Cluster cluster;  // With only the one node.
    Role role;
    Process daemon;
    std::uintmax_t old_log_bytes = 0;
  };

  // Records that this folder serves the node's database. If the node has stopped again, nothing is recorded.
  Status note_database() const {
    const Result<client::NodeStatus> node = cluster_.ask_node();
    if (!node) return {};
    note_outside_folders(cluster_);
    return save_home(paths_.config(), serving_home(paths_, format_database_id(node->identity.database)));
  }

  Status prepare_node() {
    const std::string& log_folder = cluster_.settings.node.log_dir;
    if (!lacks_log(cluster_.settings.node)) return {};
    if (!cluster_.standbys.empty() && !served_database(paths_.config()).empty() && !options_.from) {
      // The first node may have lost its disks, while a standby has the database or is about to take it.
      const Result<client::NodeStatus> serving = takes_over_ ? cluster_.ask_node() : Failure(Error{});
      if (serving && serving->lease.state != client::LeaseState::lapsed) {
        note("{} serves the database, so nothing is taken over", one_line(serving->name));
        takes_over_ = false;
      }
      stands_by_ = !takes_over_;
      if (stands_by_) return {};
    }
    if (paths_.find_daemon(Role::node) && cluster_.stands_by()) {
      if (!takes_over_) return {};
      REGROW_TRY(stop_node(paths_));
    }
    if (const std::optional<Process> node = paths_.find_daemon(Role::node)) {
      if (!is_empty_folder(log_folder)) return {};
      return fail(Errc::busy,
                  "regrow-node (pid {0}) still runs, but its log folder {1} is empty or missing; run `regrow "
                  "down {2}`, then `regrow up {2} --takeover`",
                  node->pid(), log_folder, paths_.location());
    }
    if (is_unfinished_clone(paths_)) {
      is_new_ = takes_over_ = true;
      return prepare_clone(cluster_);
    }
    is_new_ = options_.takeover == Takeover::no;
    if (is_new_) return {};
    // The node would refuse too, but only after it has marked its log folder as one of a takeover.
    REGROW_TRY(database_to_take_over(cluster_));
    return options_.before_takeover ? options_.before_takeover(cluster_) : Status();
  }

  // A daemon whose bucket another cluster has taken over still answers requests, but is not ready. Only a new
  // start makes it refuse.
  Status stop_unless_ready(Role role) const {
    std::optional<Process> daemon = paths_.find_daemon(role);
    if (!daemon || run_silently({options_.program_folder / program_name(role), "--config", paths_.config(),
                                 "--probe"}) == 0)
      return {};
    return stop_daemon(paths_, role, *daemon);
  }

  // The nodes that have a log start first, and so does one that is to create or take over the database. So
  // the node that served last gets its lease before any standby asks whether the lease has lapsed.
  Status start_nodes() {
    const std::vector<Cluster> nodes = cluster_.local_nodes();
    const auto is_early = [this](const Cluster& node) {
      if (node.paths.standby().empty()) return !stands_by_;
      return !(takes_over_ && lacks_log(cluster_.settings.node)) && !lacks_log(node.settings.node);
    };
    std::vector<const Cluster*> order;
    order.reserve(nodes.size());
    for (const Cluster& node : nodes) order.push_back(&node);
    std::ranges::stable_partition(order, [&](const Cluster* node) { return is_early(*node); });
    for (const Cluster* node : order) {
      const Status started = ensure_serving(*node, {Role::node});
      const bool is_vital = nodes.size() == 1 || (node == &nodes.front() && (is_new_ || takes_over_));
      if (!started && is_vital) return started;
      if (all_nodes_started_) all_nodes_started_ = started;
    }
    const Status serves = await_serving_node(nodes);
    return serves || all_nodes_started_ ? serves : all_nodes_started_;
  }

  Status await_serving_node(const std::vector<Cluster>& nodes) {
    const bool is_alone = cluster_.standbys.empty();
    if (is_alone && !cluster_.stands_by()) return {};
    if (!paths_.has_running(Role::node)) return fail(Errc::unavailable, "no node runs");
    client::Options patient = cluster_.client_options();
    patient.timeout = patient.connect_timeout =
        cluster_.settings.node.lease +
        (is_alone ? kLoneTakeoverWait : cluster_.timeout.value_or(kTakeoverTimeout));
    const Status serves = cluster_.probe(Role::node, patient);
    if (serves) return {};
    std::string reason = serves.error().message;
    for (const Cluster& node : nodes) {
      const Result<client::NodeIdentity> standby = node.ask_identity();
      if (standby && !standby->why_not_serving.empty()) reason = standby->why_not_serving;
    }
    if (!is_alone) {
      return fail(
          serves.error().code,
          "no node serves: {}. If the node that served is lost, `regrow up {} --takeover --dry-run` shows "
          "what a takeover would keep",
          reason, paths_.location());
    }
    has_serving_node_ = false;
    note("The node was replaced, and does not serve: {}", reason);
    return {};
  }

  Status ensure_serving(std::initializer_list<Role> roles) {
    return ensure_serving(cluster_.only_first(), roles);
  }

  // The daemons that are down start side by side.
  Status ensure_serving(const Cluster& cluster, std::initializer_list<Role> roles) {
    const std::size_t first = started_.size();
    for (const Role role : roles) {
      if (paths_.is_external(role, address_of(cluster.settings, role))) continue;
      REGROW_LET(serves, already_serves(cluster, role));
      if (!serves) REGROW_TRY(spawn(cluster, role));
    }
    for (std::size_t i = first; i < started_.size(); ++i) REGROW_TRY(await_start(started_[i]));
    return {};
  }

  static Result<bool> already_serves(const Cluster& cluster, Role role) {
    std::optional<Process> daemon = cluster.paths.find_daemon(role);
    if (!daemon) return false;
    REGROW_LET(serves, await_service(cluster, role, *daemon, kRunningTimeout));
    if (serves) REGROW_TRY(write_pid_file(cluster.paths.pid_file(role), *daemon));
    return serves;
  }

  std::vector<std::string> flags_for(const Cluster& cluster, Role role) const {
    if (role == Role::node && !cluster.paths.standby().empty()) return standby_flags(cluster);
    std::vector<std::string> flags;
    if (role == Role::node ? takes_over_ : options_.from.has_value()) flags.emplace_back("--takeover");
    if (role == Role::node && stands_by_) flags.emplace_back("--standby");
    if (role != Role::node && options_.only_reads_bucket) flags.emplace_back("--dry-run");
    return flags;
  }

  Status spawn(const Cluster& cluster, Role role) {
    const fs::path log = cluster.paths.log_file(role);
    std::error_code missing;
    const std::uintmax_t old_log_bytes = is_present(log) ? fs::file_size(log, missing) : 0;
    std::vector<std::string> command{options_.program_folder / program_name(role), "--config",
                                     paths_.config()};
    std::ranges::copy(flags_for(cluster, role), std::back_inserter(command));
    REGROW_LET(daemon, Process::spawn(command, {.output = log, .errors = log}));
    started_.push_back({cluster, role, daemon, old_log_bytes});
    return write_pid_file(cluster.paths.pid_file(role), daemon);
  }

  Status await_start(Started& started) {
    REGROW_LET(serves, await_service(started.cluster, started.role, started.daemon, kStartTimeout));
    if (serves) return {};
    const fs::path log = started.cluster.paths.log_file(started.role);
    const std::string opening = program_name(started.role) + " cannot start: ";
    std::string reason = last_line(read_text_file(log, started.old_log_bytes));
    for (const std::string& prefix : {opening, std::string(": halting: ")}) {
      if (const std::size_t at = reason.find(prefix); at != reason.npos && !reason.starts_with('{'))
        reason.erase(0, at + prefix.size());
    }
    if (reason.empty())
      reason = fmt::format("it ended with status {}", started.daemon.exit_status().value_or(0));
    return fail(Errc::io, "{}{} (its log is {}){}", opening, reason, log.string(),
                started.role == Role::node ? "" : how_to_undo());
  }

  // Settings of the store stay saved after a failed start. Otherwise the next start would silently go on
  // without a bucket, or without encryption.
  std::string how_to_undo() const {
    const auto is_of_store = [](const std::string& assignment) { return assignment.starts_with("store."); };
    if (options_.from || std::ranges::none_of(options_.assignments, is_of_store)) return "";
    return fmt::format(
        ". The settings stay saved: `regrow up {} --set KEY=VALUE` changes one, and an empty VALUE unsets a "
        "URL or a key file",
        paths_.location());
  }

  const Cluster& cluster_;
  const ClusterPaths& paths_;
  const StartOptions& options_;
  std::vector<Started> started_;
  bool is_new_ = false;
  bool takes_over_ = options_.takeover == Takeover::yes;
  bool stands_by_ = false;  // The first node has no log, and must not create a database.
  bool has_serving_node_ = true;
  Status all_nodes_started_;
};

// A copy of the files that `regrow up` rewrites before it knows whether the cluster may start, so that a
// refusal can put them back. It lives within start_cluster, under the cluster's lock.
class SettingsBefore {
 public:
  explicit SettingsBefore(const ClusterPaths& paths) : paths_(paths) {
    for (const fs::path& file : {home_file(paths.config()), paths.config(), paths.standbys_file(),
                                 paths.external_file(Role::archiver), paths.external_file(Role::backupd)}) {
      std::error_code error;
      const bool exists = fs::exists(file, error);
      std::string text = read_text_file(file);
      // A file that cannot be read is left alone.
      if (!error && exists == !text.empty()) texts_.emplace_back(file, std::move(text));
    }
  }

  // The home record goes back first, so that a copy never counts as at home with its original's addresses.
  void restore() const {
    if (paths_.has_running_daemon()) return;
    for (const auto& [file, text] : texts_) {
      if (text.empty()) {
        try_remove(file);
      } else if (read_text_file(file) != text && !save_text(file, text)) {
        return;
      }
    }
  }

 private:
  const ClusterPaths& paths_;
  std::vector<std::pair<fs::path, std::string>> texts_;  // Empty for a file that was missing.
};

// Daemons that an earlier try at a comeback left running have that try's URL, key and credentials.
Status stop_leftovers(const ClusterPaths& paths) {
  if (!is_unfinished_comeback(paths) || paths.find_daemon(Role::node)) return {};
  for (const Role role : {Role::backupd, Role::archiver}) {
    if (std::optional<Process> daemon = paths.find_daemon(role))
      REGROW_TRY(stop_daemon(paths, role, *daemon));
  }
  return {};
}

Result<Cluster> prepare(const ClusterPaths& paths, const StartOptions& options) {
  REGROW_TRY(
      refuse_other_user(paths, load_settings(paths.config(), options.assignments).value_or(Settings())));
  if (options.from) {
    REGROW_TRY(stop_leftovers(paths));
    return begin_comeback(paths, *options.from, options.assignments, options.timeout);
  }
  REGROW_TRY(refuse_unfinished_comeback(paths));
  if (!paths.find_daemon(Role::node)) REGROW_TRY(refuse_lost_source(paths));
  return configure(paths, options.assignments, options.timeout,
                   options.takeover == Takeover::no ? Purpose::start : Purpose::takeover);
}

}  // namespace

Result<Cluster> start_cluster(const ClusterPaths& paths, const StartOptions& options) {
  // A takeover must not turn a mistyped folder into a cluster. A real new folder is told by --set where its
  // daemons are.
  if (options.takeover != Takeover::no && options.assignments.empty() && !options.from)
    REGROW_TRY(paths.require_cluster());
  if (paths.is_clone() && !paths.require_cluster()) {
    return fail(Errc::invalid_argument, "{0} is a clone that was cut short; run `regrow clone drop {0}`",
                paths.location());
  }
  const PrivateFiles private_files;
  const bool new_folder = !is_present(paths.folder());
  REGROW_TRY(create_folder(paths.folder()));
  const auto lock = lock_cluster(paths);
  REGROW_TRY(lock);

  const SettingsBefore before(paths);
  Result<Cluster> cluster = prepare(paths, options);
  if (!cluster) {
    before.restore();
    if (new_folder) {
      for (const Role role : kRoles) remove_socket(paths, role);
      try_remove(paths.folder());
    }
    return cluster;
  }
  REGROW_TRY(create_folder(paths.run_folder()));

  Starter starter(*cluster, options);
  if (const Status serving = starter.start_all(); !serving) {
    starter.undo();
    // The advice in a refusal counts on the settings that the user gave.
    const bool is_refusal = serving.error().code == Errc::wrong_identity || starter.has_made_no_database();
    if (is_refusal && options.assignments.empty() && !options.from) before.restore();
    return Failure(serving.error());
  }
  if (const Status& all = starter.all_nodes_started(); !all)
    return with_context(all.error(), "the cluster serves, but lacks one of its nodes");
  if (!options.await_protection || options.takeover == Takeover::dry_run || !starter.has_serving_node())
    return cluster;
  REGROW_TRY(
      await_protection(*cluster, starter.restarted_node() ? kProtectionWaitAfterOutage : kProtectionWait));
  await_standbys(*cluster);
  return cluster;
}

Status start_standby(const Cluster& node) {
  const PrivateFiles private_files;
  REGROW_TRY(create_folder(node.paths.run_folder()));
  const StartOptions options;
  Starter starter(node, options);
  Status started = starter.start_standby();
  if (!started) starter.undo();
  return started;
}

}  // namespace regrow::cli
