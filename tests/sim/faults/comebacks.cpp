#include <algorithm>
#include <array>

#include "archiver/runs/run_format.hpp"
#include "tests/sim/faults/clone.hpp"
#include "tests/sim/faults/faults.hpp"

// Faults after which the bucket is all that the cluster has.
namespace regrow::sim {
namespace {

using namespace std::chrono_literals;
using Catches = std::function<bool(const BucketRequest&)>;

std::optional<archiver::RunInfo> run_in_object(std::string_view key) {
  return archiver::parse_run_name(key.substr(key.find('-') + 1));
}

// The upload of a run whose log is in another, or the removal of one.
bool is_of_merge(Stage& stage, const BucketRequest& request) {
  const auto run = run_in_object(request.key);
  return run && request.is_write() &&
         std::ranges::any_of(stage.cluster.bucket().keys_named(".run"), [&](const std::string& key) {
           const auto other = run_in_object(key);
           return key != request.key && other->database == run->database &&
                  other->lsns.contains(run->lsns.begin);
         });
}

void doom_all(Stage& stage) {
  for (Machine* machine : {&stage.cluster.archiver(), &stage.cluster.backupd(), &stage.node()}) {
    machine->process().doom();
    machine->hold_down();
  }
  stage.cluster.wake();
}

// Runs the load until all die in such a request, or for a while.
void die_in_request(Stage& stage, Mark mark, const Catches& catches, std::uint64_t skip) {
  const std::uint64_t before = stage.journal.count(mark);
  const auto spring = [&stage] {
    doom_all(stage);
    return std::array{MemoryBucket::Fate::refused, MemoryBucket::Fate::answer_lost,
                      MemoryBucket::Fate::late}[stage.random.below(3)];
  };
  for (Machine* daemon : {&stage.cluster.archiver(), &stage.cluster.backupd()})
    stage.cluster.bucket().add_trap({daemon, mark, catches, spring, skip, 1});
  for (int bursts = 0; bursts < 6; ++bursts) {
    stage.workload.allow(15);
    if (stage.cluster.run_until([&] { return stage.journal.count(mark) > before; }, 400ms)) return;
  }
}

// backupd outlives the others, with backups of log that the bucket never got.
void lose_backupd_last(Stage& stage) {
  cut_off_from_bucket(stage, stage.cluster.archiver(), false);
  stage.run_load(40);
  static_cast<void>(stage.cluster.call({.kind = Request::Kind::create_backup, .timeout = 1s}));
  for (Machine& machine : stage.cluster.machines()) {
    if (machine.role() == Role::node) stage.retire(machine);
  }
  wipe(stage, stage.cluster.archiver());
  stage.lift_faults();
  stage.cluster.run_for(stage.random.between(100ms, 3s));
  stage.journal.mark(Mark::lost_one_by_one);
}

void await_merge(Stage& stage) {
  const auto catches = [&stage](const BucketRequest& request) { return is_of_merge(stage, request); };
  die_in_request(stage, Mark::lost_in_merge, catches, stage.random.below(2));
}

void await_backup(Stage& stage) {
  const auto catches = [](const BucketRequest& request) {
    return request.is_write() && (request.key.ends_with(".img") || request.key.ends_with(".manifest"));
  };
  die_in_request(stage, Mark::lost_in_backup, catches, stage.random.below(3));
}

void await_removal(Stage& stage) {
  const auto catches = [](const BucketRequest& request) {
    return request.kind == "delete" && !request.key.ends_with(".tail");
  };
  die_in_request(stage, Mark::lost_in_removal, catches, stage.random.below(2));
}

void await_new_promise(Stage& stage) {
  const Lsn before = stage.uploads.promised();
  stage.workload.allow(30);
  if (stage.cluster.run_until([&] { return stage.uploads.promised() > before; }, 1500ms))
    stage.journal.mark(Mark::lost_at_promise);
}

// The other daemon gets ahead in the bucket.
void await_long_outage(Stage& stage) {
  cut_off_from_bucket(stage, stage.any_daemon(), false);
  stage.hold(stage.random.between(500ms, 5s));
  stage.journal.mark(Mark::lost_in_outage);
}

void call_heirs(Stage& stage) {
  stage.journal.note("status has promised LSN {}", stage.uploads.promised().value);
  stage.rules.expect_comeback(stage.uploads.promised());
  stage.cluster.add_heirs();
  order_takeover(stage);
}

void destroy_machines(Stage& stage) {
  stage.journal.mark(Mark::all_machines_lost, "now");
  for (Machine& machine : stage.cluster.machines()) {
    stage.retire(machine);
    machine.disk().destroy("/");
  }
  stage.lift_faults();
}

void disturb_comeback(Stage& stage) {
  for (std::uint64_t left = stage.random.below(3); left > 0; --left) {
    const std::span<const Fault> faults = stage.random.one_in(2) ? bucket_faults() : passing_faults();
    faults[stage.random.below(faults.size())](stage);
  }
}

void see_comeback_through(Stage& stage) {
  stage.hold(stage.random.between(10ms, 1s));
  stage.settle();
  stage.workload.read_everything();
  stage.journal.mark(Mark::came_back);
}

void come_back(Stage& stage) {
  for (;;) {
    destroy_machines(stage);
    call_heirs(stage);
    disturb_comeback(stage);
    if (!stage.random.one_in(4)) return see_comeback_through(stage);
    const bool takes_any = stage.random.one_in(2);
    die_in_request(
        stage, Mark::lost_in_comeback,
        [takes_any](const BucketRequest& request) { return takes_any || request.is_write(); },
        stage.random.below(16));
  }
}

// An old daemon that knows of its heir never starts again.
void see_off(Stage& stage, Machine& daemon) {
  stage.retire(daemon);
  daemon.lift_faults();
  const Status started = daemon.start();
  stage.journal.require(!started && started.error().code == Errc::wrong_identity,
                        "R13: {} is not refused after a takeover of its prefix", daemon.name());
  stage.journal.mark(Mark::old_daemon_fenced, daemon.name());
  stage.retire(daemon);
}

}  // namespace

void lose_every_machine(Stage& stage) {
  // Those that often wait in vain are there twice.
  static constexpr Fault kMoments[] = {
      await_merge,   await_merge,       await_backup,      await_backup,      await_removal,
      await_removal, await_new_promise, await_new_promise, await_long_outage, lose_backupd_last};
  kMoments[stage.random.below(std::size(kMoments))](stage);
  come_back(stage);
}

// The clone may be ahead of its parent in the bucket. If all of it was promised, all of it must come back.
void lose_every_machine_with_a_clone(Stage& stage) {
  Random& random = stage.random;
  const bool is_awaited = random.one_in(2);
  if (!is_awaited) cut_off_from_bucket(stage, stage.any_daemon(), true);
  stage.run_load(40);
  stage.workload.drain();
  const NodeStatus source = stage.cluster.await_status(
      "the archive's end", [](const NodeStatus& now) { return now.archived == now.durable; });
  const DatabaseId parent = source.identity.database;
  const Result<Located> point = locate(stage, parent);
  Result<Clone> clone = point.and_then(
      [&](const Located& end) { return Clone::fork(stage, parent, end, stage.workload.model_at(end.lsn)); });
  if (!clone) return;
  clone->write();
  if (is_awaited) {
    stage.uploads.await_promise(clone->database(), clone->settle().durable);
  } else {
    stage.lift_faults();
    die_in_request(stage, Mark::lost_with_clone, std::mem_fn(&BucketRequest::is_write), random.below(8));
  }
  clone->kill();
  stage.may_have_half_made_clone = !is_awaited;
  come_back(stage);
  stage.may_have_half_made_clone = false;
  if (!is_awaited) return clone->drop_remains();
  clone->move_to_new_machine();
  clone->read_everything();
  stage.journal.mark(Mark::clone_came_back);
  clone->drop();
}

// The old cluster goes on serving, merging and trimming for as long as it can.
void replace_running_cluster(Stage& stage) {
  const std::array old{&stage.cluster.archiver(), &stage.cluster.backupd(), &stage.node()};
  stage.run_load(40);
  bucket_faults()[stage.random.below(bucket_faults().size())](stage);
  stage.hold(stage.random.between(10ms, 2s));
  for (Machine* machine : old) machine->is_deposed = true;
  stage.journal.mark(Mark::cluster_replaced, "now");
  const std::uint64_t life = old[0]->life();
  call_heirs(stage);
  stage.hold(stage.random.between(10ms, 3s));
  stage.lift_faults();
  // Only an archiver that runs can tell its node to stop.
  if (old[0]->life() != life || !old[0]->process().is_running()) stage.retire(*old[2]);
  see_comeback_through(stage);
  see_off(stage, *old[0]);
  see_off(stage, *old[1]);
  restore_lost_data_file(stage, "a restore after the old cluster has gone");
}

}  // namespace regrow::sim
