#include <array>

#include "common/base/limits.hpp"
#include "common/wire/wire.hpp"
#include "node/wal/log_file.hpp"
#include "schemas/archive.capnp.h"
#include "schemas/backup.capnp.h"
#include "tests/sim/faults/faults.hpp"

// Faults of a cluster with leases and standbys (R14, R15).
namespace regrow::sim {
namespace {

using namespace std::chrono_literals;
using Death = Machine::Death;

// A takeover's requests, in order.
enum class Step : std::uint8_t { none, fence, copy, end_epoch, open };

Duration lease_of(Stage& stage) { return stage.node().settings.node.lease; }

Step step_of(Stage& stage, const Transit& packet) {
  const auto at_archiver = [](wire::ArchiveRequest::Reader in) -> Result<Step> {
    if (in.isTakeOver()) return in.getTakeOver().getDryRun() ? Step::none : Step::end_epoch;
    return in.isAppend() ? Step::copy : Step::none;
  };
  const auto at_backupd = [](wire::BackupRequest::Reader in) -> Result<Step> {
    return in.isFence() ? Step::fence : in.isOpen() ? Step::open : Step::none;
  };
  if (packet.to == stage.cluster.archiver().name())
    return decode_message<wire::ArchiveRequest>(packet.body, at_archiver).value_or(Step::none);
  if (packet.to != stage.cluster.backupd().name()) return Step::none;
  return decode_message<wire::BackupRequest>(packet.body, at_backupd).value_or(Step::none);
}

// Calls `spring` once, inside the handler of the first taker that sends that request.
void at_step(Stage& stage, Step step, std::function<void(Machine& taker, Transit&)> spring) {
  stage.network.traps.emplace_back([&stage, step, spring = std::move(spring)](Transit& packet) {
    for (Machine& taker : stage.cluster.machines()) {
      if (taker.role() != Role::node || taker.name() != packet.from) continue;
      if (step_of(stage, packet) != step || taker.epoch() != Epoch{}) return false;
      spring(taker, packet);
      stage.cluster.wake();
      return true;
    }
    return false;
  });
}

// Leaves commits whose second copy only backupd has.
void use_stand_in(Stage& stage) {
  cut_off(stage, stage.node(), stage.cluster.archiver());
  stage.run_load(20);
  stage.hold(stage.random.between(100ms, 600ms));
}

void isolate(Stage& stage, Machine& node) {
  cut_off(stage, node, stage.cluster.archiver());
  cut_off(stage, node, stage.cluster.backupd());
  stage.journal.mark(Mark::node_cut_off, node.name());
}

// Once the faults are lifted, an empty machine of the same name comes back as a standby.
void lose_host(Stage& stage, Machine& node) {
  node.crash(Death::power_loss);
  node.hold_down();
  node.disk().destroy("/");
  node.settings.node.standby = !node.settings.node.takeover;
  stage.journal.mark(Mark::machine_lost, node.name());
}

// The node renews its lease no more.
void silence_node(Stage& stage, bool restarts_daemons = false) {
  Machine& node = stage.node();
  switch (stage.random.below(5)) {
    case 0:
      return lose_host(stage, node);
    case 1:
      node.crash(stage.random.one_in(2) ? Death::kill : Death::power_loss);
      return node.hold_down();
    case 2:
      stage.workload.excuses.silence = true;
      return freeze(stage, node);
    default:
      // So that its lease lasts as long as the margin allows.
      node.process().set_drift(-kMostDriftPpm);
      isolate(stage, node);
      // They must not forget the leases that they have granted.
      if (!restarts_daemons) return;
      for (Machine* daemon : {&stage.cluster.archiver(), &stage.cluster.backupd()})
        daemon->crash(Death::power_loss);
  }
}

// Keeps clients at the old node, also in the first moments of the new one. It demands nothing, since other
// faults may be in force.
void await_heir(Stage& stage) {
  const Machine* old = &stage.node();
  const auto is_replaced = [&] { return &stage.node() != old; };
  for (int bursts = 0; bursts < 4 && !is_replaced(); ++bursts) {
    stage.workload.allow(3);
    static_cast<void>(stage.cluster.run_until(is_replaced, lease_of(stage) / 2));
  }
  stage.workload.probe_old_nodes();
  stage.run_load(12);
}

void fail_over(Stage& stage) {
  if (stage.random.one_in(2)) use_stand_in(stage);
  Machine& old = stage.node();
  silence_node(stage, stage.random.one_in(3));
  await_heir(stage);
  if (stage.random.one_in(2)) return;
  old.lift_faults();
  stage.journal.mark(Mark::old_node_returned, old.name());
}

// The old node is back at about the moment at which its lease lapses.
void return_at_the_lapse(Stage& stage) {
  Machine& old = stage.node();
  silence_node(stage);
  stage.hold(stage.random.between(lease_of(stage) * 3 / 4, lease_of(stage) + 50ms));
  old.lift_faults();
  stage.reconnect(old);
}

void strike_takeover(Stage& stage) {
  constexpr std::array kMarks{Mark::struck_after_open, Mark::struck_at_fence, Mark::struck_in_copy,
                              Mark::struck_at_end_of_epoch, Mark::struck_at_open};
  const std::uint64_t choice = stage.random.below(kMarks.size());
  const auto step = static_cast<Step>(choice);
  if (step == Step::copy || stage.random.one_in(3)) use_stand_in(stage);
  const auto any_write = [](const DiskCall& call) { return call.kind != DiskCall::Kind::read; };
  const auto strike = [&stage, step, any_write, mark = kMarks[choice]](Machine& taker,
                                                                       const Transit& packet) {
    Random& random = stage.random;
    stage.journal.mark(mark, taker.name());
    const Death death = random.one_in(2) ? Death::kill : Death::power_loss;
    if (step == Step::none) return taker.crash_in_call(death, any_write, random.below(8));
    Machine& daemon =
        packet.to == stage.cluster.archiver().name() ? stage.cluster.archiver() : stage.cluster.backupd();
    const std::uint64_t way = random.below(5);
    // The request is lost with its sender, but a frozen sender's request takes effect.
    if (way == 0) return freeze(stage, taker);
    if (way == 1) return daemon.crash_in_call(death, any_write, random.below(4));
    if (way == 2) return stage.any_daemon().doom(death);
    taker.doom(death);
    if (way == 3) taker.hold_down();
  };
  at_step(stage, step == Step::none ? Step::open : step, strike);
  silence_node(stage);
  await_heir(stage);
}

// One of the taker's requests is held up, while the old node finds the daemons again.
void overtake_taker(Stage& stage) {
  const auto step = static_cast<Step>(1 + stage.random.below(4));
  if (step == Step::copy || stage.random.one_in(3)) use_stand_in(stage);
  Machine& old = stage.node();
  at_step(stage, step, [&stage, &old](Machine& taker, Transit& packet) {
    stage.journal.mark(Mark::takeover_held_up, taker.name());
    packet.delay = stage.random.between(10ms, 2 * lease_of(stage));
    stage.reconnect(old);
  });
  isolate(stage, old);
  await_heir(stage);
}

void switch_over(Stage& stage) {
  const std::vector<Machine*> others = stage.other_nodes();
  Machine* wanted =
      others.empty() || stage.random.one_in(2) ? nullptr : others[stage.random.below(others.size())];
  if (stage.random.one_in(3)) {
    // The old node must take up its work again, unless the takeover has gone too far for that.
    at_step(stage, stage.random.one_in(2) ? Step::fence : Step::open,
            [&stage](Machine& taker, const Transit&) {
              stage.journal.mark(Mark::struck_in_switchover, taker.name());
              freeze(stage, taker);
            });
  }
  stage.workload.allow(20);
  const Machine* old = &stage.node();
  const Result<Reply> done = stage.cluster.call(
      {.kind = Request::Kind::switchover, .text = wanted != nullptr ? wanted->name() : "", .timeout = 2s});
  stage.journal.note("switchover from {}: {}", old->name(), done ? "done" : done.error().message);
  if (done) stage.journal.mark(Mark::switched_over);
}

void fail_log_disk(Stage& stage) {
  Machine& node = stage.node();
  stage.workload.excuses.disk_errors = true;
  node.add_trap(failing(Mark::log_disk_dead, node.log_folder(), Errc::io));
}

void hang_log_disk(Stage& stage) {
  Machine& node = stage.node();
  node.add_trap(hanging(node, Mark::log_disk_hung, node.log_folder()));
}

void lose_log_disk_under_load(Stage& stage) {
  fail_log_disk(stage);
  await_heir(stage);
}

// A standby is a node too.
void strike_standby(Stage& stage) {
  const std::vector<Machine*> others = stage.other_nodes();
  if (others.empty()) return;
  Machine& standby = *others[stage.random.below(others.size())];
  if (stage.random.one_in(2)) return cut_off(stage, standby, stage.any_daemon());
  crash(stage, standby, Death::power_loss);
}

NodeStatus await_promise(Stage& stage) {
  return stage.cluster.await_status("R15: the promise to survive a failure",
                                    [](const NodeStatus& now) { return now.survives_next_failure; });
}

// Without the archiver, the promise holds only until node.log_limit. Writes then wait before they are
// refused.
bool waits_at_log_limit(Stage& stage) {
  const Result<NodeStatus> now = stage.cluster.status();
  const auto is_of_limit = [](const std::string& each) { return each.starts_with("writes are held up"); };
  return now && now->archived < now->durable && std::ranges::any_of(now->warnings, is_of_limit);
}

void demand_commit(Stage& stage, Duration limit) {
  const Instant deadline = stage.cluster.world().now() + limit;
  for (;;) {
    Operation put{Operation::Kind::put, "large", "drill", Bytes(16, static_cast<char>(stage.random.next()))};
    const Transaction& write = stage.workload.execute({{.operations = {std::move(put)}, .timeout = 200ms}});
    stage.journal.require(stage.cluster.world().now() <= deadline,
                          "R15: no commit for {} ms after one failure, though status promised to survive it",
                          limit / 1ms);
    const std::optional<Reply>& reply = write.steps.back().reply;
    if (write.fate == Transaction::Fate::committed || (reply && reply->error->code == Errc::log_full)) return;
    if (reply && waits_at_log_limit(stage)) return;
    stage.cluster.run_for(20ms);
  }
}

void fail_daemon(Stage& stage) {
  Machine& daemon = stage.any_daemon();
  switch (stage.random.below(5)) {
    case 0:
      return freeze(stage, daemon);
    case 1:
      return daemon.add_trap(hanging(daemon, Mark::other_disk_hung, "/"));
    case 2:
      stage.workload.excuses.disk_errors = true;
      return daemon.add_trap(failing(Mark::daemon_disk_eio, "/", Errc::io));
    case 3:
      daemon.crash(Death::power_loss);
      return daemon.hold_down();
    default:
      wipe(stage, daemon);
      return daemon.hold_down();
  }
}

// Failures come one after another, each as soon as the status promises to survive it.
void survive_failures(Stage& stage) {
  // A node that hears nothing goes on renewing for half a lease. A client's attempt at a silent node, and the
  // restore of a tiny database, take up the rest.
  const Duration limit = lease_of(stage) * 3 / 2 + 1500ms;
  add_standbys(stage);
  for (std::uint64_t left = 2 + stage.random.below(3); left > 0; --left) {
    await_promise(stage);
    stage.run_load(20);
    const std::uint64_t choice = stage.random.below(10);
    if (choice == 0) fail_log_disk(stage);
    if (choice == 1) hang_log_disk(stage);
    if (choice >= 2 && choice < 6) silence_node(stage);
    if (choice >= 6) fail_daemon(stage);
    // A disk counts as hung only after some seconds.
    demand_commit(stage, choice == 1 ? limit + 6s : limit);
    stage.journal.mark(Mark::failure_survived);
    stage.workload.probe_old_nodes();
    stage.hold(kNewsTime);
    stage.lift_faults();
    if (choice == 0 || choice == 1) stage.cluster.add_standby();
  }
  // Only now has the node heard that a daemon has come back empty.
  await_promise(stage);
}

// The taker has fenced backupd, and its second step is held up. Meanwhile backupd may forget the fence with
// its disk. The old node goes on, and in the end has commits at backupd alone, which that step must not cut
// off.
void deliver_forgotten_takeover(Stage& stage) {
  stage.status.allow_restores();
  Machine& old = stage.node();
  stage.cluster.add_standby();
  await_promise(stage);
  const Duration delay = 2 * lease_of(stage) + 3s;
  const std::uint64_t before = stage.journal.count(Mark::fence_forgotten);
  at_step(stage, Step::end_epoch, [&stage, delay](Machine& taker, Transit& packet) {
    stage.journal.mark(Mark::fence_forgotten, taker.name());
    packet.delay = delay;
    freeze(stage, taker);
  });
  isolate(stage, old);
  const auto is_held_up = [&] { return stage.journal.count(Mark::fence_forgotten) > before; };
  stage.journal.require(stage.cluster.run_until(is_held_up), "no standby takes over");
  const Instant arrival = stage.cluster.world().now() + delay;
  if (stage.random.one_in(2)) wipe(stage, stage.cluster.backupd());
  stage.reconnect(old);
  stage.hold(kNewsTime);
  stage.cluster.await_status("protection", [](const NodeStatus& now) { return now.is_protected; });
  stage.partition(old, stage.cluster.archiver());
  stage.hold(std::max<Duration>(arrival - stage.cluster.world().now(), 0ms) + 300ms);
}

// Commits have only the node's copy left, so no standby may take over while the node is away.
void lose_stand_in_log(Stage& stage) {
  add_standbys(stage);
  await_promise(stage);
  Machine& node = stage.node();
  Machine& backupd = stage.cluster.backupd();
  use_stand_in(stage);
  node.crash(Death::kill);
  node.hold_down();
  backupd.crash(Death::kill);
  for (const std::string& path : backupd.disk().files_under("/")) {
    if (!path.ends_with(".standin")) continue;
    stage.journal.mark(Mark::stand_in_log_lost, path);
    stage.rules.note_stand_in_lost();
    stage.random.one_in(2) ? backupd.disk().destroy(path) : flip_bit(stage, backupd.disk(), path, 20);
  }
  stage.cluster.run_for(2 * lease_of(stage) + 500ms);
}

// The node gives its log up before it knows that no takeover can follow, and must go back to that log.
void fail_log_disk_as_a_daemon_is_lost(Stage& stage) {
  stage.status.allow_restores();
  if (stage.random.one_in(2)) add_standbys(stage);
  stage.run_load(20);
  Machine& daemon = stage.any_daemon();
  wipe(stage, daemon);
  if (stage.random.one_in(2)) daemon.hold_down();
  fail_log_disk(stage);
  stage.journal.mark(Mark::log_failed_with_daemon, daemon.name());
  stage.hold(stage.random.between(300ms, 4s));
}

void set_durability(Stage& stage, Durability durability) {
  const Result<Reply> done = stage.cluster.call(
      {.kind = Request::Kind::change_setting,
       .text = durability == Durability::local ? "node.durability=local" : "node.durability=remote"});
  stage.journal.require(done.has_value(), "node.durability cannot be set: {}",
                        done ? "" : done.error().message);
  stage.node().settings.node.durability = durability;
}

// A node that has gone local answers without a lease, so no standby may take over, even if only one daemon
// has heard of that.
void go_local(Stage& stage) {
  add_standbys(stage);
  await_promise(stage);
  Machine& node = stage.node();
  if (stage.random.one_in(2)) cut_off(stage, node, stage.any_daemon());
  set_durability(stage, Durability::local);
  stage.journal.mark(Mark::went_local);
  isolate(stage, node);
  if (stage.random.one_in(2)) stage.any_daemon().crash(Death::power_loss);
  stage.hold(2 * lease_of(stage) + 500ms);
  stage.journal.require(&stage.node() == &node, "R14: a standby takes over from a node that has gone local");
  stage.lift_faults();
  stage.workload.drain();
  set_durability(stage, Durability::remote);
}

// The batch has been acknowledged, and nothing after it shows that it was durable.
void rot_last_batch(Stage& stage) {
  if (stage.random.one_in(2)) use_stand_in(stage);
  stage.run_load(20);
  Machine& node = stage.node();
  LogWatcher& log = stage.rules.log_of(node);
  const auto is_copied = [&] { return stage.rules.copied(stage.rules.reign_of(node)) >= log.durable(); };
  if (!stage.cluster.run_until(is_copied, 1s)) return;
  node.crash(Death::power_loss);
  const std::string path = log.newest_file();
  const std::uint64_t end = log.last_batch_end();
  // A later batch may have reached the disk unsynced, and would show that this one was durable.
  if (!node.disk().exists(path) || log.end_of(path) != log.durable() || log.has_more_than_synced(node.disk()))
    return;
  const std::uint64_t blocks = (end - log.last_batch_at()) / node::kLogBlockBytes;
  flip_bit(stage, node.disk(), path,
           log.last_batch_at() + node::kLogBlockBytes * stage.random.below(blocks) + stage.random.below(32));
  log.on_last_batch_rotted(path);
  stage.journal.mark(Mark::last_batch_rotted, path);
  stage.status.allow_repairs();
  // A checkpoint shows that it was durable.
  if (!node.start()) return take_over_in_place(stage);
  if (stage.random.one_in(2)) stage.any_daemon().process().pause(true);
  if (stage.random.one_in(2)) crash(stage, node, Death::power_loss);
  stage.hold(stage.random.between(10ms, 1s));
}

}  // namespace

void add_standbys(Stage& stage) {
  stage.status.allow_restores();
  for (std::uint64_t left = 1 + stage.random.below(3); left > 0; --left) stage.cluster.add_standby();
}

std::span<const Fault> failover_faults() {
  static constexpr Fault kFaults[] = {fail_over,       fail_over,       return_at_the_lapse,
                                      strike_takeover, strike_takeover, strike_takeover,
                                      overtake_taker,  overtake_taker,  switch_over,
                                      switch_over,     strike_standby,  lose_log_disk_under_load};
  return kFaults;
}

std::span<const Fault> failover_drills() {
  static constexpr Fault kFaults[] = {survive_failures,
                                      survive_failures,
                                      deliver_forgotten_takeover,
                                      rot_last_batch,
                                      rot_last_batch,
                                      lose_stand_in_log,
                                      go_local,
                                      fail_log_disk_as_a_daemon_is_lost,
                                      start_twin,
                                      change_daemon_address};
  return kFaults;
}

}  // namespace regrow::sim
