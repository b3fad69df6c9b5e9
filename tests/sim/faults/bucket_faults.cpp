#include <algorithm>
#include <array>

#include "tests/sim/faults/faults.hpp"

// Faults of the bucket, and of the way to it.
namespace regrow::sim {
namespace {

using namespace std::chrono_literals;
using Death = Machine::Death;

// A real request is retried for about this long.
constexpr Duration kMostFailureTime = 2s;
// Less than most failures take. A commit may wait some ticks of 50 ms for room in the tiny log.
constexpr Duration kCommitTime = 200ms;

constexpr auto kAnyRequest = [](const BucketRequest&) { return true; };

std::vector<Machine*> some_daemons(Stage& stage) {
  if (stage.random.one_in(2)) return {&stage.any_daemon()};
  return {&stage.cluster.archiver(), &stage.cluster.backupd()};
}

MemoryBucket::Fate any_failure(Random& random) {
  return std::array{MemoryBucket::Fate::refused, MemoryBucket::Fate::answer_lost,
                    MemoryBucket::Fate::late}[random.below(3)];
}

void go_away(Stage& stage) {
  const bool only_writes = stage.random.one_in(3);
  for (Machine* daemon : some_daemons(stage)) cut_off_from_bucket(stage, *daemon, only_writes);
}

void be_flaky(Stage& stage) {
  const std::uint64_t rarity = 3 + stage.random.below(20);
  const auto catches = [&stage, rarity](const BucketRequest&) { return stage.random.one_in(rarity); };
  for (Machine* daemon : some_daemons(stage)) {
    stage.cluster.bucket().add_trap(
        {daemon, Mark::request_refused, catches, [] { return MemoryBucket::Fate::refused; }});
    stage.cluster.bucket().add_trap({daemon, Mark::answer_lost, catches, [&stage] {
                                       return stage.random.one_in(2) ? MemoryBucket::Fate::late
                                                                     : MemoryBucket::Fate::answer_lost;
                                     }});
  }
}

void be_slow(Stage& stage) {
  const Duration most = stage.random.between(10ms, 500ms);
  for (Machine* daemon : some_daemons(stage)) {
    stage.cluster.bucket().add_trap({daemon, Mark::bucket_slow, kAnyRequest, [&stage, daemon, most] {
                                       daemon->process().stall_actor(stage.random.between(0ms, most));
                                       return MemoryBucket::Fate::served;
                                     }});
  }
}

void deny_removals(Stage& stage) {
  for (Machine* daemon : some_daemons(stage)) {
    stage.cluster.bucket().add_trap({daemon, Mark::removal_denied,
                                     [](const BucketRequest& request) { return request.kind == "delete"; },
                                     [] { return MemoryBucket::Fate::denied; }});
  }
}

void crash_in_request(Stage& stage) {
  Random& random = stage.random;
  Machine& daemon = stage.any_daemon();
  // So that it may die as it claims its prefix.
  if (random.one_in(3)) daemon.crash(Death::kill);
  const auto catches = [takes_any = random.one_in(3)](const BucketRequest& request) {
    return takes_any || request.is_write();
  };
  const auto spring = [&random, &daemon] {
    daemon.doom(random.one_in(3) ? Death::kill : Death::power_loss);
    return any_failure(random);
  };
  stage.cluster.bucket().add_trap(
      {&daemon, Mark::crash_in_request, catches, spring, random.below(6), 1 + random.below(2)});
}

void lose_cache(Stage& stage) {
  Machine& daemon = stage.any_daemon();
  const std::string cache =
      (daemon.role() == Role::archiver ? daemon.settings.archiver.dir : daemon.settings.backup.dir) +
      "/cache";
  if (!daemon.disk().exists(cache)) return;
  daemon.disk().destroy(cache);
  stage.journal.mark(Mark::cache_lost, daemon.name());
}

void rot_cache(Stage& stage) {
  Machine& daemon = stage.any_daemon();
  std::vector<std::string> copies = daemon.disk().files_under("/");
  std::erase_if(copies, [&](const std::string& path) {
    return path.find("/cache/") == path.npos || daemon.disk().find(path)->contents().empty();
  });
  if (copies.empty()) return;
  const std::string& path =
      copies[copies.size() - 1 - stage.random.below(std::min<std::size_t>(copies.size(), 3))];
  flip_bit(stage, daemon.disk(), path, stage.random.below(daemon.disk().find(path)->contents().size()));
  stage.journal.mark(Mark::cache_rotted, path);
}

Duration time_commit(Stage& stage, Durability durability) {
  const Instant start = stage.cluster.world().now();
  Operation put{Operation::Kind::put, "large", "drill",
                Bytes(6 * kKiB, static_cast<char>(stage.random.next()))};
  const Transaction& write =
      stage.workload.execute({{.operations = {std::move(put)}, .durability = durability, .timeout = 5s}});
  stage.journal.require(write.fate == Transaction::Fate::committed,
                        "R13: a commit fails while the bucket is away");
  return stage.cluster.world().now() - start;
}

// No commit may fail or wait, before or after the daemons restart.
void commit_through_an_outage(Stage& stage) {
  constexpr int kCommits = 12;
  for (Machine* daemon : {&stage.cluster.archiver(), &stage.cluster.backupd()})
    cut_off_from_bucket(stage, *daemon, false);
  for (int rounds = 0; rounds < 2; ++rounds) {
    stage.run_load(40);
    stage.workload.drain();
    time_commit(stage, Durability::remote);
    for (int commits = 0; commits < kCommits; ++commits) {
      const Duration time = time_commit(stage, commits % 3 == 0 ? Durability::local : Durability::remote);
      stage.journal.require(time < kCommitTime, "R13: a commit takes {} ms while the bucket is away",
                            time / 1ms);
      stage.journal.mark(Mark::committed_in_outage);
      stage.cluster.run_for(stage.random.between(0ms, 100ms));
    }
    if (rounds > 0) break;
    for (Machine* daemon : some_daemons(stage)) daemon->crash(Death::power_loss);
    stage.journal.mark(Mark::started_in_outage);
    // The node finds the archiver again, before the load can fill its log.
    time_commit(stage, Durability::remote);
  }
  stage.cluster.await_status("a warning about the bucket", [](const NodeStatus& now) {
    return std::ranges::any_of(
        now.warnings, [](const std::string& each) { return each.find("cannot upload") != each.npos; });
  });
}

// A rule that expires objects by age first takes those that are written only at a start, or once.
void expire_old_objects(Stage& stage) {
  BucketService& bucket = stage.cluster.bucket();
  const auto count_old = [&] {
    return bucket.keys_named("/epoch").size() + bucket.keys_named("/inherited").size();
  };
  const std::size_t before = count_old();
  std::vector<std::string> registrations = bucket.keys_named(".database");
  // An older version, which a late write has left, is nobody's to put back.
  registrations.erase(registrations.begin(), registrations.end() - (registrations.empty() ? 0 : 1));
  for (const auto& keys : {bucket.keys_named("/epoch"), bucket.keys_named("/inherited"), registrations}) {
    for (const std::string& key : keys) {
      if (!stage.random.one_in(3)) bucket.objects().erase(key);
    }
  }
  stage.journal.mark(Mark::objects_expired);
  stage.run_load(20);
  // A newer version of the file, which was still in the outbox, replaces the one that expired.
  const auto is_back = [&](const std::string& key) {
    const std::vector<std::string> versions = bucket.keys_named(key.substr(key.find('-')));
    return !versions.empty() && versions.back() >= key;
  };
  const bool are_back = stage.cluster.run_until(
      [&] { return count_old() == before && std::ranges::all_of(registrations, is_back); });
  stage.journal.require(are_back, "R13: objects that expired are not put back");
}

}  // namespace

void cut_off_from_bucket(Stage& stage, Machine& daemon, bool only_writes) {
  const auto catches = [only_writes](const BucketRequest& request) {
    return !only_writes || request.is_write();
  };
  const auto spring = [&stage, &daemon] {
    daemon.process().stall_actor(stage.random.between(0ms, kMostFailureTime));
    return MemoryBucket::Fate::refused;
  };
  stage.cluster.bucket().add_trap(
      {&daemon, only_writes ? Mark::uploads_refused : Mark::bucket_outage, catches, spring});
}

std::span<const Fault> bucket_faults() {
  static constexpr Fault kFaults[] = {go_away,   go_away,          be_flaky,         be_flaky,
                                      be_slow,   crash_in_request, crash_in_request, lose_cache,
                                      rot_cache, deny_removals,    deny_removals};
  return kFaults;
}

std::span<const Fault> bucket_drills() {
  static constexpr Fault kFaults[] = {commit_through_an_outage, lose_every_machine_with_a_clone,
                                      replace_running_cluster, expire_old_objects};
  return kFaults;
}

}  // namespace regrow::sim
