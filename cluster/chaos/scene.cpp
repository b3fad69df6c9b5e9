#include "cluster/chaos/scene.hpp"

#include <algorithm>

#include "cluster/admin/daemons/standbys.hpp"

namespace regrow::chaos {
using client::NodeStatus;
namespace {

Result<Injected> play(FaultContext& context, Wiring wiring, const Strike& strike,
                      const std::vector<std::string>& environment) {
  TargetCluster& cluster = context.cluster;
  const Durability usual = cluster.settings().node.durability;
  const std::string first_node = cluster.settings().node.name;
  REGROW_TRY(cluster.go_remote());
  Scene scene{cluster, context.random};
  REGROW_TRY(wiring == Wiring::direct ? cluster.add_standby(kStandbyName, {})
                                      : scene.add_standby_behind_links(kStandbyName, environment));
  if (wiring == Wiring::server_behind_links) {
    REGROW_TRY(scene.await_readiness());
    REGROW_TRY(cli::switch_over(cluster.folder(), kStandbyName));
  }
  REGROW_LET(before, scene.await_readiness());
  scene.before = before;

  // The switchovers before and after the fault are not a part of it.
  cluster.take_impact();
  REGROW_LET(remark, strike(scene));
  REGROW_LET(after, scene.await_readiness());
  Injected injected{.remark = remark, .impact = cluster.take_impact()};

  if (after.name != first_node) {
    REGROW_TRY(cli::switch_over(cluster.folder(), first_node));
    REGROW_TRY(scene.await_readiness());
  }
  REGROW_TRY(cluster.drop_standbys());
  REGROW_TRY(cluster.set_durability(usual));
  return injected;
}

}  // namespace

void Scene::cut_both_links(Cut cut) {
  for (const auto& [role, each] : links.at(kStandbyName)) each->valve().set_cut(cut);
}

Status Scene::add_standby_behind_links(const std::string& name, const std::vector<std::string>& environment) {
  constexpr bench::LinkShape kNoLimit{.bytes_per_second = 1e12};
  std::vector<std::string> assignments;
  for (const Role role : {Role::archiver, Role::backupd}) {
    REGROW_LET(daemon, parse_address(cli::address_of(cluster.settings(), role)));
    REGROW_LET(proxy, bench::LinkProxy::open(daemon, kNoLimit));
    assignments.push_back(fmt::format("{}=tcp://127.0.0.1:{}", cli::address_setting(role), proxy->port()));
    links[name].emplace(role, std::move(proxy));
  }
  return cluster.add_standby(name, assignments, environment);
}

Result<NodeStatus> Scene::await_readiness() {
  REGROW_TRY(cluster.await_health());
  return cluster.await("the next failure would be survived", [this](const NodeStatus& node) {
    return node.survives_next_failure &&
           std::ranges::count_if(node.standbys, &client::StandbyStatus::is_up) >= cluster.standby_count();
  });
}

Result<std::string> Scene::await_takeover() {
  REGROW_LET(after, cluster.await("another node serves", [this](const NodeStatus& node) {
    return node.identity.epoch > before.identity.epoch;
  }));
  REGROW_TRY(cluster.await_commits());
  return fmt::format("{} took over as epoch {}", after.name, after.identity.epoch.value);
}

Status Scene::kill_node(bool loses_disks) {
  REGROW_TRY(cluster.kill(Role::node));
  if (!loses_disks) return {};
  const Settings::Node& node = cluster.settings().node;
  for (const std::string& folder : {node.log_dir, node.data_dir, node.spare_dirs.front()})
    REGROW_TRY(remove_folder(folder));
  return {};
}

FaultKind fault_with_standby(std::string name, FaultKind::Clients clients, Wiring wiring, Strike strike,
                             std::vector<std::string> environment) {
  return {std::move(name), clients,
          [wiring, strike = std::move(strike), environment = std::move(environment)](FaultContext& context) {
            return play(context, wiring, strike, environment);
          }};
}

}  // namespace regrow::chaos
