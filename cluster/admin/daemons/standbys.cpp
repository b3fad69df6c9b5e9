#include "cluster/admin/daemons/standbys.hpp"

#include <algorithm>
#include <thread>

#include "cluster/admin/daemons/local_cluster.hpp"
#include "cluster/admin/folder/daemon_folders.hpp"
#include "cluster/admin/folder/free_ports.hpp"
#include "cluster/admin/folder/ownership.hpp"
#include "cluster/admin/folder/standby_files.hpp"
#include "cluster/admin/peers/node_identity.hpp"
#include "cluster/terminal/console.hpp"
#include "common/base/text_file.hpp"

namespace regrow::cli {
using namespace std::chrono_literals;
using client::ListedStandby;
using client::StandbyStatus;
namespace {

// The daemons take up to a second to notice a new key, or that a standby has gone silent.
constexpr client::Duration kNoticeWait = 5s;

// Waits until the serving node says of this standby that it is up, or that it is not. False if it has not.
bool await_standby_state(const Cluster& cluster, const std::string& name, bool is_up) {
  const auto is_it = [&](const StandbyStatus& standby) { return standby.name == name && standby.is_up; };
  for (const client::Instant deadline = client::Clock::now() + kNoticeWait; client::Clock::now() < deadline;
       std::this_thread::sleep_for(20ms)) {
    const Result<client::NodeStatus> node = cluster.ask_node();
    if (!node) return false;
    if (std::ranges::any_of(node->standbys, is_it) == is_up) return true;
    if (node->lease.state == client::LeaseState::off && !node->remote_durability) return false;
  }
  return false;
}

// The cluster as it is now: another command may have changed the list before this one got the lock.
Result<Cluster> reopened(const Cluster& cluster) {
  REGROW_LET(fresh, Cluster::open(cluster.paths, cluster.timeout));
  fresh.other_nodes = cluster.other_nodes;
  return fresh;
}

}  // namespace

Result<ListedStandby> add_standby(const Cluster& before, const std::string& name, const std::string& host) {
  const auto lock = lock_cluster(before.paths);
  REGROW_TRY(lock);
  REGROW_TRY(refuse_other_user(before.paths, before.settings));
  REGROW_LET(cluster, reopened(before));
  REGROW_LET(standby, write_standby(cluster, name, host));
  cluster.standbys.push_back(standby);
  if (!standby.is_local() || !cluster.paths.has_running_daemon()) return standby;

  if (const Status started = start_standby(cluster.only(standby)); !started) {
    const std::string log = read_text_file(cluster.paths.of_standby(name).log_file(Role::node));
    static_cast<void>(remove_standby(cluster, name));
    // The error names the log.
    static_cast<void>(save_text(cluster.paths.of_standby(name).log_file(Role::node), log));
    return Failure(started.error());
  }
  if (cluster.settings.node.durability == Durability::local) {
    note(
        "warning: node.durability is local, so no standby takes over; run `regrow set "
        "node.durability=remote`");
  } else if (!await_standby_state(cluster, name, true)) {
    note("warning: {} runs, but the serving node does not count on it yet; see `regrow status`", name);
  }
  return standby;
}

Status drop_standby(const Cluster& before, const std::string& name) {
  const auto lock = lock_cluster(before.paths);
  REGROW_TRY(lock);
  REGROW_LET(cluster, reopened(before));
  const auto standby = std::ranges::find(cluster.standbys, name, &ListedStandby::name);
  if (standby == cluster.standbys.end()) {
    if (name == cluster.settings.node.name)
      return fail(Errc::invalid_argument, "{} is the cluster's first node, which cannot be dropped", name);
    return fail(Errc::not_found, "there is no standby named {}; see `regrow standby list`",
                quoted_text(name));
  }
  const Result<client::NodeStatus> serving = cluster.ask_node();
  // Just after a takeover, the old node may answer first. So the standby's own word counts too.
  const Result<client::NodeIdentity> itself = cluster.only(*standby).ask_identity();
  if ((serving && serving->name == name) || (itself && itself->serves))
    return fail(Errc::invalid_argument, "{} is the node that serves; run `regrow switchover` first", name);
  // From its files alone, a node that has just taken over cannot be told from a standby.
  if (!serving && !is_empty_folder(cluster.only(*standby).settings.node.log_dir)) {
    return fail(Errc::unavailable,
                "{} may have the database, and no other node serves; run `regrow up {}` first", name,
                cluster.paths.location());
  }

  REGROW_TRY(stop_node(cluster.paths.of_standby(name)));
  REGROW_TRY(remove_standby(cluster, name));
  if (!standby->is_local()) {
    note("Stop it on its host, and take its key off the allow list of each other host.");
  } else if (holds_live_log(cluster.paths, name)) {
    note("{} is kept, since it holds the log of the time when {} served.",
         cluster.paths.of_standby(name).standby_folder().string(), name);
  }
  const bool was_local = standby->is_local();
  cluster.standbys.erase(standby);
  if (serving && was_local) await_standby_state(cluster, name, false);
  return {};
}

std::vector<StandbyStatus> list_standbys(const Cluster& cluster, const client::NodeStatus* serving) {
  const std::vector<StandbyStatus> reported =
      serving != nullptr ? serving->standbys : std::vector<StandbyStatus>();
  std::vector<ListedStandby> listed = cluster.standbys;
  const Settings::Node& first = cluster.settings.node;
  if (serving != nullptr && !listed.empty()) listed.insert(listed.begin(), {first.name, first.address});

  std::vector<StandbyStatus> standbys;
  for (const ListedStandby& node : listed) {
    if (serving != nullptr && node.name == serving->name) continue;
    const auto report = std::ranges::find(reported, node.name, &StandbyStatus::name);
    // The daemons notice only after a while that a process has ended.
    const bool is_up =
        serving != nullptr
            ? report != reported.end() && report->is_up && !is_surely_down(node.address)
            : !is_surely_down(node.address) && client::ask_identity(node.address, cluster.probe_options());
    standbys.push_back({node.name, node.address, is_up});
  }
  for (const StandbyStatus& other : reported) {
    // The daemons also remember for a while a standby that was dropped.
    if (other.name != serving->name && std::ranges::count(listed, other.name, &ListedStandby::name) == 0 &&
        !is_surely_down(other.address))
      standbys.push_back(other);
  }
  return standbys;
}

Result<client::NodeStatus> switch_over(const Cluster& cluster, const std::string& name) {
  if (!name.empty()) REGROW_TRY(check_node_name(name));
  REGROW_LET(node, cluster.connect());
  REGROW_LET(before, node.status());
  if (before.name == name) return fail(Errc::invalid_argument, "{} is the node that serves already", name);
  const Status handed = node.switch_over(name);
  // The answer is often lost, since the connection moves to the new node. The epoch tells all the same.
  if (!handed && handed.error().code != Errc::commit_unknown) return Failure(handed.error());
  Result<client::NodeStatus> after = node.status();
  // Once the old node has said that it is replaced, only the connection can be behind.
  const client::Instant deadline = client::Clock::now() + kNoticeWait;
  while (handed && after && after->identity.epoch <= before.identity.epoch &&
         client::Clock::now() < deadline) {
    std::this_thread::sleep_for(10ms);
    after = node.status();
  }
  if (!after && handed) {
    return with_context(after.error(),
                        "the node has handed over, but its successor is not found; name that with --nodes");
  }
  if (!after || after->identity.epoch > before.identity.epoch) return after;
  return fail(Errc::timeout, "no standby took over, and {} serves again; see the standby's log", before.name);
}

Status restart_standbys(const Cluster& before) {
  const auto lock = lock_cluster(before.paths);
  REGROW_TRY(lock);
  REGROW_LET(cluster, reopened(before));
  for (const Cluster& node : cluster.local_nodes()) {
    if (!node.paths.find_daemon(Role::node) || !node.stands_by()) continue;
    REGROW_TRY(stop_node(node.paths));
    REGROW_TRY(start_standby(node));
  }
  if (!std::ranges::all_of(cluster.standbys, &ListedStandby::is_local))
    note("Make the same change on the hosts of the other standbys, and restart those.");
  return {};
}

}  // namespace regrow::cli
