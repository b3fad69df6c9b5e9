// The faults that a standby must absorb with no step by an operator. Each adds a standby, and ends with the
// first node serving alone again, which is what all other faults expect.

#include <csignal>

#include "cluster/admin/daemons/standbys.hpp"
#include "cluster/chaos/faults.hpp"

namespace regrow::chaos {
namespace {

constexpr const char* kStandbyName = "b";

enum class NodeLoss : std::uint8_t { killed, frozen, host_lost, archiver_then_node, switchover };

Status await_standby(TargetCluster& cluster) {
  REGROW_TRY(cluster.await("the next failure would be survived",
                           [](const client::NodeStatus& node) { return node.survives_next_failure; }));
  return {};
}

Status lose_node(TargetCluster& cluster, NodeLoss loss) {
  if (loss == NodeLoss::switchover) return cli::switch_over(cluster.folder(), kStandbyName).map([](auto) {});
  if (loss == NodeLoss::frozen) return cluster.signal(Role::node, SIGSTOP);
  if (loss == NodeLoss::archiver_then_node) {
    // The commits of this time have their second copy only at backupd.
    REGROW_TRY(cluster.kill(Role::archiver));
    REGROW_TRY(cluster.await_commits());
  }
  REGROW_TRY(cluster.kill(Role::node));
  if (loss == NodeLoss::killed) return {};
  const Settings::Node& node = cluster.settings().node;
  for (const std::string& folder : {node.log_dir, node.data_dir, node.spare_dirs.front()})
    REGROW_TRY(remove_folder(folder));
  // A takeover needs the archiver. The first node comes back with it, and may win the race.
  return loss == NodeLoss::archiver_then_node ? cluster.restart() : Status();
}

Result<Injected> fail_over(FaultContext& context, NodeLoss loss) {
  TargetCluster& cluster = context.cluster;
  const Durability usual = cluster.settings().node.durability;
  REGROW_TRY(cluster.go_remote());
  REGROW_TRY(cli::add_standby(cluster.folder(), kStandbyName, ""));
  REGROW_TRY(await_standby(cluster));
  REGROW_LET(before, cluster.status());

  REGROW_TRY(lose_node(cluster, loss));
  REGROW_LET(after, cluster.await("another node serves", [&](const client::NodeStatus& node) {
    return node.identity.epoch > before.identity.epoch;
  }));
  REGROW_TRY(cluster.await_commits());

  REGROW_TRY(loss == NodeLoss::frozen ? cluster.signal(Role::node, SIGCONT) : cluster.restart());
  REGROW_TRY(await_standby(cluster));
  if (after.name != before.name) REGROW_TRY(cli::switch_over(cluster.folder(), before.name));
  REGROW_TRY(await_standby(cluster));
  REGROW_TRY(cli::drop_standby(cluster.folder(), kStandbyName));
  REGROW_TRY(cluster.set_durability(usual));
  return Injected{fmt::format("{} took over as epoch {}", after.name, after.identity.epoch.value)};
}

}  // namespace

void add_failover_faults(std::vector<FaultKind>& kinds) {
  const auto add = [&kinds](std::string name, NodeLoss loss) {
    kinds.push_back({std::move(name), FaultKind::Clients::may_fail,
                     [loss](FaultContext& context) { return fail_over(context, loss); }});
  };
  add("failover-kill", NodeLoss::killed);
  add("failover-freeze", NodeLoss::frozen);
  add("failover-host-lost", NodeLoss::host_lost);
  add("failover-from-stand-in", NodeLoss::archiver_then_node);
  add("switchover", NodeLoss::switchover);
}

}  // namespace regrow::chaos
