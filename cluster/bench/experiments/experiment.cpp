#include "cluster/bench/experiments/experiment.hpp"

#include <algorithm>
#include <set>

#include "cluster/bench/experiments/trial_designs.hpp"
#include "cluster/terminal/console.hpp"

namespace regrow::bench {
namespace {

using Relation = Target::Relation;
using Variants = std::vector<Variant>;

Variants joined(Variants first, const Variants& second) {
  first.insert(first.end(), second.begin(), second.end());
  return first;
}

// A quick run has only the two ends of each series.
template <class T>
std::vector<T> series(const Options& options, std::vector<T> values) {
  if (options.is_quick) return {values.front(), values.back()};
  return values;
}

Variants pools(const Options& options) {
  const TrialDesigns designs(options, Setup::defaults);
  Variants variants;
  std::set<int> percents{options.pool_percent, 100};
  if (!options.is_quick) percents.insert({10, 50});
  for (const int percent : percents)
    variants.push_back({fmt::format("pool of {}%", percent), designs.with_pool(percent)});
  return variants;
}

// The set-ups of an experiment that has targets in both.
std::vector<Setup> setups(const Options& options) {
  if (options.setup) return {*options.setup};
  return {Setup::defaults, Setup::paper};
}

std::string name_in(Setup setup, const std::string& target) {
  return setup == Setup::paper ? target + "_paper" : target;
}

Target worst_second(std::string name, std::string_view pool, const Trial& trial, double bound) {
  return {std::move(name),
          fmt::format("Commits in the worst second over those before the loss, {}", pool),
          {trial.name, figure::kWorstSecondTps},
          Target::Term{trial.name, figure::kTpsBefore},
          Relation::at_least,
          bound};
}

Experiment latency(const Options& options) {
  return {"latency",
          "Latency through the loss of the data disk",
          {figure::kSlowestMs, figure::kP99Ms, figure::kP50Ms, figure::kMeanMs, figure::kRestoreS},
          {{"Mean latency", curve::kMeanLatency, pools(options)},
           {"Distribution, from the loss to the end of the restore", curve::kLatencyTail, pools(options)},
           {"Slowest transaction", figure::kSlowestMs, pools(options)}}};
}

Experiment throughput(const Options& options) {
  const TrialDesigns designs(options, Setup::defaults);
  Variants all = pools(options);
  std::vector<Target> targets;
  for (const Setup setup : setups(options)) {
    const Trial in_memory = TrialDesigns(options, setup).with_pool(100);
    if (setup != designs.setup()) all.push_back({"100%, paper's set-up", in_memory});
    targets.push_back(
        worst_second(name_in(setup, "worst_second_in_memory"), "with all data in the pool", in_memory, 0.85));
  }
  if (!options.is_quick) all.push_back({"100%, no failure", designs.control(100)});
  return {"throughput",
          "Throughput through the loss of the data disk",
          {figure::kWorstSecondPercent, figure::kTpsBefore, figure::kWorstSecondTps, figure::kTpsDuring,
           figure::kWorkLostS, figure::kRestoreS},
          {{"Commits", curve::kCommitRate, all},
           {"Page reads, from the data file or rebuilt on demand", curve::kPageReads, all},
           {"The worst second", figure::kWorstSecondPercent, all}},
          targets};
}

Experiment cost(const Options& options) {
  Experiment experiment{
      "cost",
      "What the loss of the data disk costs the clients",
      {figure::kWorkLostS, figure::kWorstSecondPercent, figure::kLongestPauseMs, figure::kSlowestMs,
       figure::kTpsBefore, figure::kRestoreS, figure::kFollowedS, figure::kLogToReplayMb}};
  Variants all;
  for (const Setup setup : setups(options)) {
    const TrialDesigns designs(options, setup);
    const std::string name(name_of(setup));
    const Variant instant{name + ", instant", designs.instant()};
    const Variant stopped{name + ", single-pass", designs.baseline("single-pass", ArchiverMode::sorted)};
    const Variants three{instant, stopped, {name + ", no failure", designs.control(options.pool_percent)}};
    all = joined(all, three);
    experiment.views.push_back({fmt::format("Commits, in the {} set-up", name), curve::kCommitRate, three});
    experiment.targets.push_back(
        {name_in(setup, "work_lost"),
         "The work lost to instant restore over the single-pass outage from the same state",
         {instant.trial.name, figure::kWorkLostS},
         Target::Term{stopped.trial.name, figure::kLongestPauseMs, 0.001},
         Relation::at_most,
         1});
    experiment.targets.push_back(worst_second(name_in(setup, "worst_second"), "with a small pool",
                                              instant.trial, setup == Setup::paper ? 0.4 : 0.7));
  }
  experiment.views.push_back({"Work lost", figure::kWorkLostS, all});
  experiment.views.push_back({"The worst second", figure::kWorstSecondPercent, all});
  return experiment;
}

Experiment failover(const Options& options) {
  const TrialDesigns designs(options, Setup::defaults);
  const Variant standby{"node lost", designs.of_kind(Trial::Kind::failover, "failover")};
  const Variant kills{"node killed in a restore", designs.of_kind(Trial::Kind::kills, "kills")};
  return {"failover",
          "The loss of the node",
          {figure::kBackTo70S, figure::kLongestPauseMs, figure::kWorkLostS, figure::kTpsBefore,
           figure::kRestoreS, figure::kProgressLostS, figure::kLogToReplayMb},
          {{"Commits, through a failover to an empty standby", curve::kCommitRate, {standby}},
           {"The restore's progress that a kill undoes", figure::kProgressLostS, {kills}}},
          {{"back_after_failover",
            "The time from a standby's first commit until 70% of the usual throughput holds, over one second",
            {standby.trial.name, figure::kBackTo70S},
            1.0,
            Relation::at_most,
            3},
           {"progress_lost_to_kill",
            "The most of a restore's progress that a kill undid, over one second",
            {kills.trial.name, figure::kProgressLostS},
            1.0,
            Relation::at_most,
            1}}};
}

Experiment bandwidth(const Options& options) {
  const TrialDesigns designs(options, Setup::defaults);
  const Variant idle{"no clients", designs.of_kind(Trial::Kind::idle_loss, "idle")};
  const Variant copy{"cold copy of the data file", designs.of_kind(Trial::Kind::cold_copy, "cold-copy")};
  Variants segments;
  for (const char* size : series<const char*>(options, {"8KiB", "128KiB", "1MiB", "8MiB"}))
    segments.push_back({fmt::format("segments of {}", size), designs.with_segments(size)});
  const std::string first = fmt::format("by segment size, in the first {} s", options.seconds);

  Experiment experiment{
      "bandwidth",
      "Restore bandwidth",
      {figure::kRestoreMbPerS, figure::kRestoreS, figure::kMeanMs, figure::kP99Ms},
      {{"Over time", curve::kRestoreRate, joined(pools(options), {idle})},
       {"Of the whole restore", figure::kRestoreMbPerS, joined(pools(options), {idle, copy})},
       {"Bandwidth " + first, figure::kRestoreMbPerS, segments},
       {"99th percentile of latency " + first, figure::kP99Ms, segments}}};
  if (designs.setup() != Setup::defaults) return experiment;
  experiment.targets = {{"idle_restore_against_copy",
                         "Speed of a restore without clients over that of a cold copy of the data file",
                         {idle.trial.name, figure::kRestoreMbPerS},
                         Target::Term{copy.trial.name, figure::kRestoreMbPerS},
                         Relation::at_least,
                         0.9}};
  return experiment;
}

Experiment archiving(const Options& options) {
  const TrialDesigns designs(options, Setup::defaults);
  const Variants both{{"sorted", designs.archiving(ArchiverMode::sorted)},
                      {"copy", designs.archiving(ArchiverMode::copy)}};
  return {"archiving",
          "The cost of sorting the archive",
          {figure::kTps, figure::kCpuPercent, figure::kArchiverCpuPercent, figure::kCpuUsPerCommit},
          {{"Throughput", figure::kTps, both},
           {"CPU of the daemons and the clients", figure::kCpuPercent, both},
           {"CPU of the archiver", figure::kArchiverCpuPercent, both}},
          {{"sorted_against_copy",
            "Throughput with a sorted archive over that with a copied one",
            {both[0].trial.name, figure::kTps},
            Target::Term{both[1].trial.name, figure::kTps},
            Relation::above,
            0.97}}};
}

Experiment durability(const Options& options) {
  const TrialDesigns designs(options, Setup::defaults);
  const Variants both{{"remote", designs.with_durability("remote")},
                      {"local", designs.with_durability("local")}};
  return {"durability",
          "The cost of a second copy of each commit",
          {figure::kTps, figure::kP50Ms, figure::kP99Ms, figure::kCpuPercent, figure::kCpuUsPerCommit},
          {{fmt::format("TPC-C in memory, with {} clients", 2 * options.clients), figure::kTps, both},
           {"CPU of the daemons and the clients", figure::kCpuUsPerCommit, both}},
          {{"remote_against_local",
            "Throughput under remote durability over that under local durability",
            {both[0].trial.name, figure::kTps},
            Target::Term{both[1].trial.name, figure::kTps},
            Relation::at_least,
            0.85}}};
}

Experiment modes(const Options& options) {
  const TrialDesigns designs(options, Setup::paper);
  const Variants all{{"instant", designs.instant()},
                     {"single-pass", designs.baseline("single-pass", ArchiverMode::sorted)},
                     {"single-pass, sort first", designs.baseline("single-pass", ArchiverMode::copy)},
                     {"ARIES", designs.baseline("aries", ArchiverMode::copy)}};
  Experiment experiment{"modes",
                        "Instant restore and its baselines",
                        {figure::kFirstCommitMs, figure::kSlowestMs, figure::kLongestPauseMs,
                         figure::kWorkLostS, figure::kRestoreS, figure::kLogToReplayMb},
                        {{"Commits", curve::kCommitRate, all},
                         {"Time to the first commit", figure::kFirstCommitMs, all},
                         {"Slowest transaction", figure::kSlowestMs, all},
                         {"Time to the full restore", figure::kRestoreS, all}}};
  if (designs.setup() != Setup::paper) return experiment;
  experiment.targets = {{"single_pass_outage_over_slowest",
                         "The single-pass outage over the slowest transaction of instant restore",
                         {all[1].trial.name, figure::kLongestPauseMs},
                         Target::Term{all[0].trial.name, figure::kSlowestMs},
                         Relation::at_least,
                         30},
                        {"no_second_without_commits",
                         "The longest time without a commit over one second",
                         {all[0].trial.name, figure::kLongestPauseMs},
                         1000.0,
                         Relation::below,
                         1}};
  return experiment;
}

Experiment scale(const Options& options) {
  const TrialDesigns designs(options, Setup::defaults);
  Variants sizes;
  for (const int count : {options.small_warehouses(), std::max(options.warehouses, 2)})
    sizes.push_back({cli::counted(count, "warehouse"), designs.with_warehouses(count)});
  Variants runs;
  for (const int count : series<int>(options, {1, 4, 16, kPaperRuns}))
    runs.push_back({cli::counted(count, "run"), designs.with_runs(count)});
  const Variants all = joined(sizes, runs);

  Experiment experiment{
      "scale",
      fmt::format("Instant restore by size, and by runs at {}", sizes[0].label),
      {figure::kSlowestMs, figure::kFirstCommitMs, figure::kWorstSecondPercent, figure::kRestoreS},
      {{"Slowest transaction", figure::kSlowestMs, all},
       {"Time to the first commit", figure::kFirstCommitMs, all},
       {"Time to the full restore", figure::kRestoreS, all}}};
  if (designs.setup() != Setup::defaults) return experiment;
  experiment.targets = {
      {"slowest_large_over_small",
       fmt::format("The slowest transaction at {} over that at {}", sizes[1].label, sizes[0].label),
       {sizes[1].trial.name, figure::kSlowestMs},
       Target::Term{sizes[0].trial.name, figure::kSlowestMs},
       Relation::at_most,
       2}};
  return experiment;
}

Experiment kv(const Options& options) {
  struct Named {
    const char* name;
    const char* label;
    KvMix mix;
  };
  const std::vector mixes{Named{"a", "A", {.updates = 50}}, Named{"b", "B", {.updates = 5}},
                          Named{"c", "C", {}}, Named{"e", "E", {.scans = 95, .inserts = 5}}};
  const TrialDesigns designs(options, Setup::defaults);
  Variants zipfian;
  Variants uniform;
  for (auto [name, label, mix] : series(options, mixes)) {
    uniform.push_back({fmt::format("{}, uniform", label), designs.kv(name, mix)});
    mix.is_zipfian = true;
    zipfian.push_back({fmt::format("{}, Zipfian", label), designs.kv(name, mix)});
  }
  return {"kv",
          "YCSB's mixes through the loss of the data disk",
          {figure::kWorkLostS, figure::kWorstSecondPercent, figure::kTpsBefore, figure::kP99Ms,
           figure::kSlowestMs, figure::kRestoreS},
          {{"Zipfian", curve::kCommitRate, zipfian},
           {"Uniform", curve::kCommitRate, uniform},
           {"Work lost", figure::kWorkLostS, joined(zipfian, uniform)},
           {"The worst second", figure::kWorstSecondPercent, joined(zipfian, uniform)},
           {"Slowest transaction", figure::kSlowestMs, joined(zipfian, uniform)}}};
}

Experiment postgres(const Options& options) {
  const TrialDesigns designs(options, Setup::defaults);
  const Variants loss{{"Regrow, disk lost", designs.instant()},
                      {"PostgreSQL, disk lost", designs.of_kind(Trial::Kind::postgres_loss, "postgres")}};
  const Variants memory{{"Regrow", designs.in_memory(Trial::Kind::steady, "regrow")},
                        {"PostgreSQL", designs.in_memory(Trial::Kind::postgres_steady, "postgres")}};
  Experiment experiment{"postgres",
                        "Regrow and PostgreSQL",
                        {figure::kTps, figure::kBestClients, figure::kCpuUsPerCommit, figure::kSlowestMs,
                         figure::kRestoreS, figure::kLogToReplayMb},
                        {{"The longest wait of a transaction", figure::kSlowestMs, loss},
                         {"Time to the full restore", figure::kRestoreS, loss},
                         {"Log to replay", figure::kLogToReplayMb, loss},
                         {"TPC-C in memory, at " + cli::counted(options.memory_warehouses(), "warehouse"),
                          curve::kTpsByClients, memory},
                         {"The same, each at its best number of clients", figure::kTps, memory}},
                        {{"in_memory_against_postgres",
                          "TPC-C in memory over PostgreSQL's, each at its best number of clients",
                          {memory[0].trial.name, figure::kTps},
                          Target::Term{memory[1].trial.name, figure::kTps},
                          Relation::at_least,
                          5}}};
  if (designs.setup() != Setup::defaults) return experiment;
  experiment.targets.push_back({"postgres_outage_over_slowest",
                                "PostgreSQL's outage over Regrow's slowest transaction, after the same work",
                                {loss[1].trial.name, figure::kFirstCommitMs},
                                Target::Term{loss[0].trial.name, figure::kSlowestMs},
                                Relation::at_least,
                                1000});
  return experiment;
}

}  // namespace

std::vector<Variant> Experiment::variants() const {
  std::vector<Variant> all;
  std::set<std::string> seen;
  for (const View& view : views) {
    std::copy_if(view.variants.begin(), view.variants.end(), std::back_inserter(all),
                 [&](const Variant& variant) { return seen.insert(variant.trial.name).second; });
  }
  return all;
}

std::vector<Experiment> all_experiments(const Options& options) {
  return {latency(options),   throughput(options), cost(options),       failover(options),
          bandwidth(options), archiving(options),  durability(options), modes(options),
          scale(options),     kv(options),         postgres(options)};
}

}  // namespace regrow::bench
