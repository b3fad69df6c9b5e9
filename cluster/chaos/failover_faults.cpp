// The losses of a node, a daemon or a link, which a cluster with a standby must absorb with no step by an
// operator.

#include <csignal>
#include <thread>

#include "cluster/admin/daemons/standbys.hpp"
#include "cluster/chaos/scene.hpp"

namespace regrow::chaos {
namespace {

Result<std::string> fail_over_by_kill(Scene& scene, bool loses_disks) {
  REGROW_TRY(scene.kill_node(loses_disks));
  REGROW_LET(remark, scene.await_takeover());
  REGROW_TRY(scene.cluster.restart());
  return remark;
}

Result<std::string> fail_over_by_freeze(Scene& scene) {
  REGROW_TRY(scene.cluster.signal(Role::node, SIGSTOP));
  REGROW_LET(remark, scene.await_takeover());
  REGROW_TRY(scene.cluster.signal(Role::node, SIGCONT));
  return remark;
}

Result<std::string> fail_over_from_stand_in(Scene& scene) {
  // The commits of this time have their second copy only at backupd.
  REGROW_TRY(scene.cluster.kill(Role::archiver));
  REGROW_TRY(scene.cluster.await_commits());
  REGROW_TRY(scene.kill_node(true));
  // A takeover needs the archiver. The first node comes back with it, and may win the race.
  REGROW_TRY(scene.cluster.restart());
  return scene.await_takeover();
}

Result<std::string> fail_over_by_cut(Scene& scene, Cut cut) {
  scene.cut_both_links(cut);
  REGROW_LET(remark, scene.await_takeover());
  scene.cut_both_links(Cut::none);
  return remark;
}

// The last commits have their second copy only at backupd.
Result<std::string> fail_over_by_cuts_in_turn(Scene& scene) {
  scene.link(Role::archiver).set_cut(Cut::both);
  REGROW_TRY(scene.cluster.await_commits());
  return fail_over_by_cut(scene, Cut::both);
}

Result<std::string> switch_to_standby(Scene& scene) {
  REGROW_TRY(cli::switch_over(scene.cluster.folder(), kStandbyName));
  return scene.await_takeover();
}

// While one daemon is away, the same node must serve on, for longer than that daemon's last lease lasts.
Result<std::string> serve_through_outage(Scene& scene, const std::function<Status()>& end_outage) {
  std::this_thread::sleep_for(scene.cluster.settings().node.lease * 3 / 2);
  REGROW_TRY(scene.cluster.await_commits());
  REGROW_TRY(end_outage());
  REGROW_LET(after, scene.await_readiness());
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

Result<std::string> outage_by_cut(Scene& scene, Role role, Cut cut) {
  scene.link(role).set_cut(cut);
  return serve_through_outage(scene, [&] {
    if (!scene.link(role).is_holding()) return Status(fail(Errc::internal, "the cut has held nothing back"));
    scene.link(role).set_cut(Cut::none);
    return Status();
  });
}

}  // namespace

void add_failover_faults(std::vector<FaultKind>& kinds) {
  using enum FaultKind::Clients;
  using enum Wiring;
  const auto add = [&kinds](std::string name, FaultKind::Clients clients, Wiring wiring, auto strike,
                            auto... arguments) {
    kinds.push_back(fault_with_standby(std::move(name), clients, wiring,
                                       [=](Scene& scene) { return strike(scene, arguments...); }));
  };
  add("failover-kill", may_fail, direct, fail_over_by_kill, false);
  add("failover-freeze", may_fail, direct, fail_over_by_freeze);
  add("failover-cut", may_fail, server_behind_links, fail_over_by_cut, Cut::both);
  add("failover-cut-requests", may_fail, server_behind_links, fail_over_by_cut, Cut::requests);
  add("failover-cut-answers", may_fail, server_behind_links, fail_over_by_cut, Cut::answers);
  add("failover-cut-in-turn", may_fail, server_behind_links, fail_over_by_cuts_in_turn);
  add("failover-host-lost", may_fail, direct, fail_over_by_kill, true);
  add("failover-from-stand-in", may_fail, direct, fail_over_from_stand_in);
  add("switchover", may_fail, direct, switch_to_standby);
  for (const Role role : {Role::archiver, Role::backupd}) {
    const std::string outage = "outage-" + cli::short_name(role);
    add(outage + "-kill", unharmed, direct, outage_by_kill, role, false);
    add(outage + "-freeze", unharmed, direct, outage_by_freeze, role);
    add(outage + "-cut", unharmed, server_behind_links, outage_by_cut, role, Cut::both);
    add(outage + "-cut-answers", unharmed, server_behind_links, outage_by_cut, role, Cut::answers);
    add(outage + "-emptied", unharmed, direct, outage_by_kill, role, true);
  }
}

}  // namespace regrow::chaos
