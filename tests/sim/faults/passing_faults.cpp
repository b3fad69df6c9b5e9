#include <algorithm>
#include <array>

#include "tests/sim/faults/faults.hpp"

// Faults that destroy no copy of the data.
namespace regrow::sim {
namespace {

using namespace std::chrono_literals;
using Death = Machine::Death;

std::string own_folder(const Machine& machine) {
  return machine.role() == Role::node ? machine.log_folder() : "/";
}

// A node that loses power may need the other copies for its torn pages.
Death harmless_death(Stage& stage, const Machine& machine) {
  return machine.role() == Role::node || stage.random.one_in(3) ? Death::kill : Death::power_loss;
}

void crash_any(Stage& stage) {
  Machine& machine = stage.any_machine();
  crash(stage, machine, harmless_death(stage, machine));
}

void go_down(Stage& stage) {
  Machine& machine = stage.any_machine();
  machine.crash(harmless_death(stage, machine));
  machine.hold_down();
  stage.journal.mark(Mark::long_outage, machine.name());
}

void stop_cleanly(Stage& stage) {
  Machine& machine = stage.any_machine();
  stage.workload.excuses.silence = true;
  stage.journal.note("{} is asked to stop", machine.name());
  if (machine.process().is_running() && machine.process().stop())
    stage.journal.mark(Mark::clean_stop, machine.name());
}

void pause(Stage& stage) {
  Machine& machine = stage.any_machine();
  if (machine.role() == Role::node) stage.workload.excuses.silence = true;
  freeze(stage, machine);
}

// Only the difference between the clocks matters, and retention is judged by the world's clock. So the
// daemons keep that.
void drift_clock(Stage& stage) {
  const std::int64_t drift = stage.random.one_in(4) ? kMostDriftPpm : -kMostDriftPpm;
  stage.node().process().set_drift(drift);
  stage.journal.mark(Mark::clock_drift, stage.node().name());
}

void jump_clock(Stage& stage) {
  Machine& machine = stage.any_machine();
  machine.process().shift_utc(stage.random.between(-48h, 48h));
  stage.journal.mark(Mark::clock_jump, machine.name());
}

void partition(Stage& stage) { cut_off(stage, stage.node(), stage.any_daemon()); }

void break_connections(Stage& stage) {
  Machine& machine = stage.any_machine();
  if (machine.role() == Role::node) stage.workload.excuses.silence = true;
  machine.process().break_connections();
  stage.journal.mark(Mark::broken_connections, machine.name());
}

void spoil_packets(Stage& stage) {
  const auto rarity = [&] { return stage.random.one_in(3) ? 0 : 4 + stage.random.below(60); };
  stage.workload.excuses.silence = true;
  stage.network.lost = rarity();
  stage.network.late = rarity();
  stage.network.repeated = rarity();
}

void cut_shipping(Stage& stage) { stage.network.cuts_shipping = true; }

void slow_disk(Stage& stage) { slow_down(stage, stage.any_machine(), "/"); }

// A node with a lease takes over from itself when its log disk fails or hangs. That gives up the node's copy,
// so a daemon's copy must not be lost afterwards. A drill has the two at one moment.
Machine& choose_failing_machine(Stage& stage) {
  Machine& machine = stage.any_machine();
  if (machine.role() != Role::node || machine.settings.node.durability == Durability::local) return machine;
  if (stage.needs_node_copy) return stage.any_daemon();
  stage.status.allow_restores();
  return machine;
}

void hang_disk(Stage& stage) {
  Machine& machine = choose_failing_machine(stage);
  machine.add_trap(hanging(machine, Mark::other_disk_hung, own_folder(machine)));
}

void fill_disk(Stage& stage) {
  Machine& machine = stage.any_machine();
  stage.workload.excuses.disk_errors = true;
  machine.add_trap(filling(stage, machine.role() == Role::node ? Mark::log_disk_full : Mark::daemon_disk_full,
                           own_folder(machine)));
}

void fail_disk(Stage& stage) {
  Machine& machine = choose_failing_machine(stage);
  Trap trap = failing(machine.role() == Role::node ? Mark::log_disk_eio : Mark::daemon_disk_eio,
                      own_folder(machine), Errc::io);
  trap.skip = stage.random.below(20);
  if (stage.random.one_in(2)) trap.times = 1 + stage.random.below(3);
  stage.workload.excuses.disk_errors = true;
  // Linux answers an error by making the file system read-only, and an operator by restarting the daemon.
  if (machine.role() != Role::node && trap.skip % 2 == 0) {
    trap.mark = Mark::daemon_disk_read_only;
    trap.times = 1;
    trap.spring = [&machine](DiskCall& call) {
      call.error = Errc::io;
      machine.disk().make_read_only();
      machine.doom(Death::kill);
    };
  }
  machine.add_trap(std::move(trap));
}

void fail_sync(Stage& stage) {
  Machine& machine = choose_failing_machine(stage);
  Trap trap = failing(machine.role() == Role::node ? Mark::log_sync_failed : Mark::daemon_sync_failed,
                      own_folder(machine), Errc::io,
                      {DiskCall::Kind::sync, DiskCall::Kind::sync_folder, DiskCall::Kind::commit});
  trap.skip = stage.random.below(8);
  trap.times = 1;
  stage.workload.excuses.disk_errors = true;
  machine.add_trap(std::move(trap));
}

// The files describe themselves, so no copy is lost. Only the list of what is in the bucket cannot be
// rebuilt.
void lose_lmdb(Stage& stage) {
  Machine& daemon = stage.any_daemon();
  daemon.crash(harmless_death(stage, daemon));
  for (const std::string& path : daemon.disk().files_under("/")) {
    if (!path.ends_with(".lmdb") || path.ends_with("/store.lmdb")) continue;
    stage.journal.mark(daemon.role() == Role::archiver ? Mark::run_index_lost : Mark::catalog_lost, path);
    daemon.needs_bucket_to_start = true;
    if (stage.random.one_in(2)) {
      daemon.disk().destroy(path);
    } else {
      daemon.disk().overwrite(path, 0, "noise");
    }
  }
}

void lose_daemon_disk(Stage& stage) {
  Machine& daemon = stage.any_daemon();
  wipe(stage, daemon);
  if (stage.random.one_in(3)) daemon.hold_down();
}

}  // namespace

void crash(Stage& stage, Machine& machine, Death death) {
  Random& random = stage.random;
  if (random.one_in(3)) {
    machine.crash(death);
    if (random.one_in(2)) return;
  }
  // The rare kinds of call are where the narrow windows are.
  constexpr std::array kRare{DiskCall::Kind::sync,        DiskCall::Kind::commit, DiskCall::Kind::rename,
                             DiskCall::Kind::sync_folder, DiskCall::Kind::create, DiskCall::Kind::remove};
  const DiskCall::Kind rare = kRare[random.below(kRare.size())];
  const bool takes_any = random.one_in(2);
  const auto catches = [=](const DiskCall& call) {
    return takes_any ? call.kind != DiskCall::Kind::read || death == Death::kill : call.kind == rare;
  };
  machine.crash_in_call(death, catches, random.below(takes_any ? 30 : 3));
}

void freeze(Stage& stage, Machine& machine) {
  const bool is_suspended = stage.random.one_in(2);
  is_suspended ? machine.process().suspend() : machine.process().pause(true);
  stage.journal.mark(is_suspended ? Mark::suspend : Mark::pause, machine.name());
}

void cut_off(Stage& stage, Machine& one, Machine& other) {
  const std::uint64_t choice = stage.random.below(4);
  if (choice == 0) return stage.cut_one_way(one, other);
  if (choice == 1) return stage.cut_one_way(other, one);
  stage.partition(one, other);
}

Trap failing(Mark mark, std::string prefix, Errc code, std::vector<DiskCall::Kind> kinds) {
  const auto catches = [kinds = std::move(kinds)](const DiskCall& call) {
    return kinds.empty() || std::find(kinds.begin(), kinds.end(), call.kind) != kinds.end();
  };
  return {mark, std::move(prefix), catches, [code](DiskCall& call) { call.error = code; }};
}

// Where the file system copies on write, even an overwrite needs space.
Trap filling(Stage& stage, Mark mark, std::string prefix) {
  Trap trap = failing(mark, std::move(prefix), Errc::no_space);
  trap.skip = stage.random.below(6);
  trap.catches = [copies = stage.random.one_in(2)](const DiskCall& call) {
    if (call.kind != DiskCall::Kind::write && call.kind != DiskCall::Kind::truncate)
      return call.kind == DiskCall::Kind::create || (copies && call.kind == DiskCall::Kind::commit);
    return (copies && call.kind == DiskCall::Kind::write) ||
           call.offset + call.bytes.size() > call.file->contents().size();
  };
  return trap;
}

Trap hanging(Machine& machine, Mark mark, std::string prefix) {
  return {mark, std::move(prefix), [](const DiskCall&) { return true; },
          [&machine](DiskCall&) { machine.process().stall_actor(1h); }};
}

void slow_down(Stage& stage, Machine& machine, const std::string& prefix) {
  const Duration most = stage.random.between(1ms, 40ms);
  machine.add_trap({Mark::slow_disk, prefix, [](const DiskCall&) { return true; },
                    [&stage, &machine, most](DiskCall&) {
                      machine.process().stall_actor(stage.random.between(0ms, most));
                    }});
}

void flip_bit(Stage& stage, MemoryDisk& disk, const std::string& path, std::uint64_t offset) {
  const char flipped =
      static_cast<char>(disk.find(path)->contents().at(offset) ^ (1 << stage.random.below(8)));
  disk.overwrite(path, offset, {&flipped, 1});
}

void wipe(Stage& stage, Machine& daemon) {
  daemon.crash(Death::kill);
  daemon.disk().destroy("/");
  if (daemon.role() == Role::backupd) stage.rules.note_stand_in_lost();
  daemon.settings.store.takeover = daemon.needs_bucket_to_start = stage.cluster.has_bucket();
  if (daemon.role() == Role::archiver) stage.uploads.excuse_missing_log();
  stage.journal.mark(daemon.role() == Role::archiver ? Mark::archive_lost : Mark::backups_lost,
                     daemon.name());
}

std::span<const Fault> passing_faults() {
  static constexpr Fault kFaults[] = {
      crash_any,    crash_any,  crash_any,   crash_any,         go_down,       stop_cleanly,
      pause,        jump_clock, partition,   break_connections, spoil_packets, spoil_packets,
      cut_shipping, slow_disk,  slow_disk,   hang_disk,         fill_disk,     fail_disk,
      fail_sync,    lose_lmdb,  drift_clock, partition};
  return kFaults;
}

std::span<const Fault> remote_copy_faults() {
  static constexpr Fault kFaults[] = {lose_daemon_disk};
  return kFaults;
}

}  // namespace regrow::sim
