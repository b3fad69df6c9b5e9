#include "tests/sim/faults/simulation.hpp"

#include <array>

#include "common/base/limits.hpp"
#include "tests/sim/faults/clone_drill.hpp"
#include "tests/sim/faults/faults.hpp"

namespace regrow::sim {
namespace {

using namespace std::chrono_literals;

void draw_backup_settings(Random random, Settings::Backup& backup) {
  backup.roll_forward = !random.one_in(6);
  backup.roll_forward_log = 16 * kKiB << 2 * random.below(4);
  backup.roll_forward_interval = 100ms * (1 << random.below(6));
  backup.roll_forward_rate = 1 * kMiB << 2 * random.below(4);
  if (!random.one_in(4)) backup.retention = 1s * (1 + random.below(3));
  if (random.one_in(5)) backup.retention_size = 64 * kKiB << random.below(6);
  backup.scrub_rate = random.one_in(2) ? 256 * kKiB : 0;
}

void draw_store_settings(Random random, Settings::Store& store) {
  store.url = "s3://bucket/prefix";
  store.upload_interval = 10ms * (1 << random.below(8));
  store.cache_size = random.one_in(3) ? 0 : random.one_in(2) ? 64 * kKiB << random.below(5) : 1 * kGiB;
  // It is also how often stray objects are looked for.
  store.scrub_interval = 1s * (1 + random.below(8));
}

struct Baseline {
  std::uint64_t residue = 0;
  RestoreMode restore = RestoreMode::instant;
  ArchiverMode archiver = ArchiverMode::sorted;
  bool switches = false;  // The archiver starts now in one mode, now in the other.
};

// Five seeds in 32 run a baseline. Nothing random is drawn for the choice, so the other seeds do not depend
// on it.
Baseline baseline_of(std::uint64_t seed) {
  constexpr Baseline kBaselines[] = {{7, RestoreMode::instant, ArchiverMode::copy, true},
                                     {10, RestoreMode::single_pass, ArchiverMode::sorted},
                                     {17, RestoreMode::single_pass, ArchiverMode::copy},
                                     {28, RestoreMode::aries, ArchiverMode::copy},
                                     {30, RestoreMode::aries, ArchiverMode::copy, true}};
  for (const Baseline& baseline : kBaselines) {
    const bool needs_folder = baseline.archiver == ArchiverMode::copy;
    if (baseline.residue == seed % 32 && (seed < kFirstBucketSeed || !needs_folder)) return baseline;
  }
  return {};
}

Settings settings_for(std::uint64_t seed) {
  Random random(~seed);
  Settings settings = tiny_settings();
  draw_backup_settings(Random(3 * seed), settings.backup);
  if (seed >= kFirstBucketSeed) draw_store_settings(Random(5 * seed), settings.store);
  if (random.one_in(6)) settings.node.buffer_pool <<= 1 + random.below(2);
  settings.node.log_limit <<= random.below(3);
  settings.node.durability = random.one_in(3) ? Durability::local : Durability::remote;
  settings.node.scrub_rate = random.one_in(3) ? 256 * kKiB : 0;
  settings.restore.segment_size =
      kPageBytes * (random.one_in(4) ? 1 + random.below(3) : 4 + random.below(60));
  settings.archiver.run_size <<= random.one_in(2) ? 0 : random.below(5);
  settings.archiver.merge = !random.one_in(8);
  // A slow merge has many steps, between which faults can strike.
  settings.archiver.merge_rate = 64 * kKiB << 2 * random.below(4);
  settings.archiver.scrub_rate = random.one_in(2) ? 512 * kKiB : 0;
  settings.node.lease = random.one_in(2) ? 1000ms : 400ms;
  settings.restore.mode = baseline_of(seed).restore;
  settings.archiver.mode = baseline_of(seed).archiver;
  return settings;
}

void inject_one(Stage& stage, std::span<const Fault> faults) {
  faults[stage.random.below(faults.size())](stage);
}

// The daemons learn of the bucket one after the other, and meet faults as their files move.
void move_to_bucket(Stage& stage) {
  const std::string url = stage.node().settings.store.url;
  stage.hold(stage.random.between(10ms, 2s));
  std::array daemons{&stage.cluster.archiver(), &stage.cluster.backupd()};
  if (stage.random.one_in(2)) std::swap(daemons[0], daemons[1]);
  for (Machine* daemon : daemons) {
    daemon->settings.store.url = url;
    daemon->needs_bucket_to_start = true;
    daemon->crash(Machine::Death::kill);
    if (stage.random.one_in(2)) crash(stage, *daemon, Machine::Death::power_loss);
    inject_one(stage, bucket_faults());
    stage.hold(stage.random.between(1ms, 1s));
  }
  stage.lift_faults();
  stage.journal.mark(Mark::moved_to_bucket);
}

void create_database(Stage& stage) {
  const bool has_bucket = stage.cluster.has_bucket();
  const bool begins_in_folders = has_bucket && stage.random.one_in(4);
  if (begins_in_folders)
    stage.cluster.archiver().settings.store.url = stage.cluster.backupd().settings.store.url = "";
  if (stage.random.one_in(4)) {
    // A node that dies as it creates its first data file may restore that.
    stage.status.allow_restores();
    crash(stage, stage.any_machine(), Machine::Death::power_loss);
    stage.cluster.run_for(100ms);
    stage.lift_faults();
  }
  if (has_bucket) {
    inject_one(stage, bucket_faults());
    stage.cluster.run_for(stage.random.between(1ms, 1s));
    stage.lift_faults();
    stage.cluster.run_for(kNewsTime);
  }
  const NodeStatus first =
      stage.cluster.await_status("protection", [](const NodeStatus& now) { return now.is_protected; });
  stage.workload.populate();
  const Lsn populated = stage.rules.archived();
  if (begins_in_folders) move_to_bucket(stage);
  // No comeback may lose the tables.
  if (has_bucket) stage.uploads.await_promise(first.identity.database, populated);
}

// Faults pile up for a while. The next round may come before the cluster has recovered.
void play_round(Stage& stage, std::span<const Fault> copy_faults) {
  const bool has_bucket = stage.cluster.has_bucket();
  Random& random = stage.random;
  for (std::uint64_t left = 1 + random.below(4); left > 0; --left) {
    stage.run_load(random.one_in(2) ? 40 : 6);
    inject_one(stage, random.one_in(2) ? copy_faults : passing_faults());
    if (has_bucket && random.one_in(2)) inject_one(stage, bucket_faults());
  }
  stage.run_load(40);
  if (random.one_in(2)) stage.hold(random.between(10ms, random.one_in(4) ? 12s : 1s));
  if (has_bucket && stage.uploads.holds_promise() && random.one_in(2)) lose_every_machine(stage);
  stage.lift_faults();
}

void switch_archiver_mode(Stage& stage) {
  ArchiverMode& mode = stage.cluster.archiver().settings.archiver.mode;
  mode = mode == ArchiverMode::copy ? ArchiverMode::sorted : ArchiverMode::copy;
  crash(stage, stage.cluster.archiver(), Machine::Death::power_loss);
}

void play(Stage& stage, const Baseline& baseline) {
  Random& random = stage.random;
  const bool has_leases = stage.node().settings.node.durability == Durability::remote;
  create_database(stage);
  for (std::uint64_t acts = 1 + random.below(3); acts > 0; --acts) {
    const bool strikes_remote_copies = random.one_in(4);
    if (strikes_remote_copies) stage.settle();
    const bool has_standbys = has_leases && !strikes_remote_copies && random.one_in(2);
    if (has_standbys) add_standbys(stage);
    for (std::uint64_t left = 1 + random.below(2); left > 0; --left) {
      // Set for each round, since a round that ends in a comeback settles the cluster.
      stage.needs_node_copy = strikes_remote_copies;
      const bool fails_over = has_standbys && !random.one_in(4);
      if (fails_over) inject_one(stage, failover_faults());
      play_round(stage, strikes_remote_copies ? remote_copy_faults()
                        : fails_over          ? failover_faults()
                                              : node_copy_faults());
    }
    if (baseline.switches) switch_archiver_mode(stage);
    if (strikes_remote_copies) stage.hold(kNewsTime);
    if (!strikes_remote_copies && acts > 1 && random.one_in(2)) continue;
    stage.settle();
    if (random.one_in(3)) {
      inject_one(stage, drills());
      stage.settle();
    }
  }
  if (has_leases && random.one_in(2)) {
    inject_one(stage, failover_drills());
    stage.settle();
  }
  if (stage.cluster.has_bucket()) {
    inject_one(stage, bucket_drills());
    stage.settle();
  }
  if (random.one_in(3)) {
    clone_the_past(stage);
    stage.settle();
  }

  if (random.one_in(8)) {
    inject_one(stage, disasters());
    stage.run_load(60);
    if (random.one_in(2)) crash(stage, stage.node(), Machine::Death::power_loss);
    stage.hold(1s);
    stage.lift_faults();
    stage.workload.drain();
  } else {
    stage.workload.read_everything();
    // The pool is emptied too, so that every page comes from the backup and the archive.
    stage.node().crash(Machine::Death::power_loss);
    restore_lost_data_file(stage, "the last restore");
    if (stage.journal.count(Mark::archive_trimmed) > 0)
      stage.journal.mark(Mark::restored_from_trimmed_archive);
    stage.settle();
  }
  stage.workload.read_everything();
  stage.workload.check_history();
}

}  // namespace

Verdict simulate(std::uint64_t seed, bool verbose) {
  Stage stage(seed, settings_for(seed), verbose);
  const Settings& settings = stage.node().settings;
  stage.journal.note("pool {}, log {}, runs {}, segments {}, {} commits",
                     format_size(settings.node.buffer_pool), format_size(settings.node.log_limit),
                     format_size(settings.archiver.run_size), format_size(settings.restore.segment_size),
                     settings.node.durability == Durability::local ? "local" : "remote");
  if (stage.cluster.has_bucket()) {
    stage.journal.note("uploads every {} ms, cache {}", settings.store.upload_interval / 1ms,
                       format_size(settings.store.cache_size));
  }
  Verdict verdict;
  try {
    play(stage, baseline_of(seed));
  } catch (const Violation& violation) {
    verdict.violation = violation.what();
  }
  verdict.counts = stage.journal.counts();
  verdict.trace_hash = stage.cluster.world().trace_hash();
  return verdict;
}

}  // namespace regrow::sim
