// The faults that a cluster with a standby must absorb with no step by an operator. Each adds the standby,
// and ends with the first node serving alone again, which is what all other faults expect.

#include <csignal>
#include <thread>

#include "cluster/admin/daemons/standbys.hpp"
#include "cluster/bench/base/link_proxy.hpp"
#include "cluster/chaos/faults.hpp"

namespace regrow::chaos {
using client::NodeStatus;
namespace {

// The only way from the standby to each daemon, in the faults that cut a link.
using Links = std::map<Role, std::unique_ptr<bench::LinkProxy>>;

// The cluster as a fault finds it: a standby is up, and the next failure would be survived.
struct Scene {
  TargetCluster& cluster;
  const Links& links;
  NodeStatus before;
};

// Strikes, waits until transactions commit in spite of the fault, and then brings back what was lost.
using Strike = std::function<Result<std::string>(Scene&)>;

enum class Wiring : std::uint8_t { direct, through_links };

Result<NodeStatus> await_readiness(TargetCluster& cluster) {
  REGROW_TRY(cluster.await_health());
  return cluster.await("the next failure would be survived",
                       [](const NodeStatus& node) { return node.survives_next_failure; });
}

// Adds a standby that reaches the daemons through links, and makes that standby the node that serves.
Result<Links> serve_through_links(TargetCluster& cluster) {
  constexpr bench::LinkShape kNoLimit{.bytes_per_second = 1e12};
  Links links;
  std::vector<std::string> assignments;
  for (const Role role : {Role::archiver, Role::backupd}) {
    REGROW_LET(daemon, parse_address(cli::address_of(cluster.settings(), role)));
    REGROW_LET(link, bench::LinkProxy::open(daemon, kNoLimit));
    assignments.push_back(fmt::format("{}=tcp://127.0.0.1:{}", cli::address_setting(role), link->port()));
    links.emplace(role, std::move(link));
  }
  REGROW_TRY(cluster.add_standby(assignments));
  REGROW_TRY(await_readiness(cluster));
  REGROW_TRY(cli::switch_over(cluster.folder(), kStandbyName));
  return links;
}

Result<Injected> with_standby(TargetCluster& cluster, Wiring wiring, const Strike& strike) {
  const Durability usual = cluster.settings().node.durability;
  const std::string first_node = cluster.settings().node.name;
  REGROW_TRY(cluster.go_remote());
  Result<Links> links;
  if (wiring == Wiring::direct) {
    REGROW_TRY(cluster.add_standby({}));
  } else {
    links = serve_through_links(cluster);
    REGROW_TRY(links);
  }
  REGROW_LET(before, await_readiness(cluster));

  // The switchovers before and after the fault are not a part of it.
  cluster.take_impact();
  Scene scene{cluster, *links, before};
  REGROW_LET(remark, strike(scene));
  REGROW_LET(after, await_readiness(cluster));
  Injected injected{.remark = remark, .impact = cluster.take_impact()};

  if (after.name != first_node) {
    REGROW_TRY(cli::switch_over(cluster.folder(), first_node));
    REGROW_TRY(await_readiness(cluster));
  }
  REGROW_TRY(cluster.drop_standby());
  REGROW_TRY(cluster.set_durability(usual));
  return injected;
}

Result<std::string> await_takeover(Scene& scene) {
  REGROW_LET(after, scene.cluster.await("another node serves", [&](const NodeStatus& node) {
    return node.identity.epoch > scene.before.identity.epoch;
  }));
  REGROW_TRY(scene.cluster.await_commits());
  return fmt::format("{} took over as epoch {}", after.name, after.identity.epoch.value);
}

Status lose_host(TargetCluster& cluster) {
  REGROW_TRY(cluster.kill(Role::node));
  const Settings::Node& node = cluster.settings().node;
  for (const std::string& folder : {node.log_dir, node.data_dir, node.spare_dirs.front()})
    REGROW_TRY(remove_folder(folder));
  return {};
}

Result<std::string> fail_over_by_kill(Scene& scene, bool loses_disks) {
  REGROW_TRY(loses_disks ? lose_host(scene.cluster) : scene.cluster.kill(Role::node));
  REGROW_LET(remark, await_takeover(scene));
  REGROW_TRY(scene.cluster.restart());
  return remark;
}

Result<std::string> fail_over_by_freeze(Scene& scene) {
  REGROW_TRY(scene.cluster.signal(Role::node, SIGSTOP));
  REGROW_LET(remark, await_takeover(scene));
  REGROW_TRY(scene.cluster.signal(Role::node, SIGCONT));
  return remark;
}

Result<std::string> fail_over_from_stand_in(Scene& scene) {
  // The commits of this time have their second copy only at backupd.
  REGROW_TRY(scene.cluster.kill(Role::archiver));
  REGROW_TRY(scene.cluster.await_commits());
  REGROW_TRY(lose_host(scene.cluster));
  // A takeover needs the archiver. The first node comes back with it, and may win the race.
  REGROW_TRY(scene.cluster.restart());
  return await_takeover(scene);
}

// If the archiver is cut first, the last commits have their second copy only at backupd.
Result<std::string> fail_over_by_cut(Scene& scene, bool archiver_first) {
  scene.links.at(Role::archiver)->set_cut(true);
  if (archiver_first) REGROW_TRY(scene.cluster.await_commits());
  scene.links.at(Role::backupd)->set_cut(true);
  REGROW_LET(remark, await_takeover(scene));
  for (const auto& [role, link] : scene.links) link->set_cut(false);
  return remark;
}

Result<std::string> switch_to_standby(Scene& scene) {
  REGROW_TRY(cli::switch_over(scene.cluster.folder(), kStandbyName));
  return await_takeover(scene);
}

// While one daemon is away, the same node must serve on, for longer than that daemon's last lease lasts.
Result<std::string> serve_through_outage(Scene& scene, const std::function<Status()>& end_outage) {
  std::this_thread::sleep_for(scene.cluster.settings().node.lease * 3 / 2);
  REGROW_TRY(scene.cluster.await_commits());
  REGROW_TRY(end_outage());
  REGROW_LET(after, await_readiness(scene.cluster));
  if (after.identity.epoch != scene.before.identity.epoch)
    return fail(Errc::internal, "{} took over, though only one daemon was away", after.name);
  return fmt::format("{} served on", after.name);
}

Result<std::string> outage_by_kill(Scene& scene, Role role, bool loses_folder) {
  REGROW_TRY(scene.cluster.kill(role));
  if (loses_folder) REGROW_TRY(remove_folder(cli::store_folder(scene.cluster.settings(), role)));
  return serve_through_outage(scene, [&] { return scene.cluster.restart(); });
}

Result<std::string> outage_by_freeze(Scene& scene, Role role) {
  REGROW_TRY(scene.cluster.signal(role, SIGSTOP));
  return serve_through_outage(scene, [&] { return scene.cluster.signal(role, SIGCONT); });
}

Result<std::string> outage_by_cut(Scene& scene, Role role) {
  scene.links.at(role)->set_cut(true);
  return serve_through_outage(scene, [&] {
    scene.links.at(role)->set_cut(false);
    return Status();
  });
}

}  // namespace

void add_failover_faults(std::vector<FaultKind>& kinds) {
  using enum FaultKind::Clients;
  using enum Wiring;
  const auto add = [&kinds](std::string name, FaultKind::Clients clients, Wiring wiring, auto strike,
                            auto... arguments) {
    const Strike bound = [=](Scene& scene) { return strike(scene, arguments...); };
    kinds.push_back({std::move(name), clients,
                     [=](FaultContext& context) { return with_standby(context.cluster, wiring, bound); }});
  };
  add("failover-kill", may_fail, direct, fail_over_by_kill, false);
  add("failover-freeze", may_fail, direct, fail_over_by_freeze);
  add("failover-cut", may_fail, through_links, fail_over_by_cut, false);
  add("failover-cut-in-turn", may_fail, through_links, fail_over_by_cut, true);
  add("failover-host-lost", may_fail, direct, fail_over_by_kill, true);
  add("failover-from-stand-in", may_fail, direct, fail_over_from_stand_in);
  add("switchover", may_fail, direct, switch_to_standby);
  for (const Role role : {Role::archiver, Role::backupd}) {
    const std::string outage = "outage-" + cli::short_name(role);
    add(outage + "-kill", unharmed, direct, outage_by_kill, role, false);
    add(outage + "-freeze", unharmed, direct, outage_by_freeze, role);
    add(outage + "-cut", unharmed, through_links, outage_by_cut, role);
    add(outage + "-emptied", unharmed, direct, outage_by_kill, role, true);
  }
}

}  // namespace regrow::chaos
