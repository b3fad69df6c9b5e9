#include "cluster/bench/experiment.hpp"

#include <algorithm>
#include <set>

#include "cluster/bench/trial_designs.hpp"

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

Target worst_second(std::string name, std::string_view pool, const Trial& trial, double bound) {
  return {std::move(name),
          fmt::format("Commits in the worst second over those before the loss, {}", pool),
          {trial.name, Figure::worst_second_tps},
          Target::Term{trial.name, Figure::tps_before},
          Relation::at_least,
          bound};
}

Experiment latency(const Options& options) {
  return {"latency",
          "Latency through the loss of the data disk",
          {Figure::slowest_ms, Figure::p99_ms, Figure::p50_ms, Figure::mean_ms, Figure::restore_s},
          {{"Mean latency", Curve::mean_latency, pools(options)},
           {"Distribution, from the loss to the end of the restore", Curve::latency_tail, pools(options)},
           {"Slowest transaction", Figure::slowest_ms, pools(options)}}};
}

Experiment throughput(const Options& options) {
  const TrialDesigns designs(options, Setup::defaults);
  Variants all = pools(options);
  std::vector<Target> targets;
  if (designs.setup() == Setup::defaults) {
    targets = {
        worst_second("worst_second", "with a small pool", designs.instant(), 0.5),
        worst_second("worst_second_in_memory", "with all data in the pool", designs.with_pool(100), 0.85)};
  }
  if (const TrialDesigns paper(options, Setup::paper); paper.setup() == Setup::paper) {
    if (designs.setup() != Setup::paper) all.push_back({"100%, paper's set-up", paper.with_pool(100)});
    targets.push_back(worst_second("worst_second_in_memory_paper", "with all data in the pool",
                                   paper.with_pool(100), 0.85));
  }
  return {"throughput",
          "Throughput through the loss of the data disk",
          {Figure::worst_second_percent, Figure::tps_before, Figure::worst_second_tps, Figure::tps_during,
           Figure::restore_s},
          {{"Commits", Curve::commits, all},
           {"Page reads, from the data file or rebuilt on demand", Curve::page_reads, all},
           {"The worst second", Figure::worst_second_percent, all}},
          targets};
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
      {Figure::restore_mb_per_s, Figure::restore_s, Figure::mean_ms, Figure::p99_ms},
      {{"Over time", Curve::bandwidth, joined(pools(options), {idle})},
       {"Of the whole restore", Figure::restore_mb_per_s, joined(pools(options), {idle, copy})},
       {"Bandwidth " + first, Figure::restore_mb_per_s, segments},
       {"99th percentile of latency " + first, Figure::p99_ms, segments}}};
  if (designs.setup() != Setup::defaults) return experiment;
  experiment.targets = {{"idle_restore_against_copy",
                         "Speed of a restore without clients over that of a cold copy of the data file",
                         {idle.trial.name, Figure::restore_mb_per_s},
                         Target::Term{copy.trial.name, Figure::restore_mb_per_s},
                         Relation::at_least,
                         0.8}};
  return experiment;
}

Experiment archiving(const Options& options) {
  const TrialDesigns designs(options, Setup::defaults);
  const Variants both{{"sorted", designs.archiving(ArchiverMode::sorted)},
                      {"copy", designs.archiving(ArchiverMode::copy)}};
  return {"archiving",
          "The cost of sorting the archive",
          {Figure::tps, Figure::cpu_percent, Figure::archiver_cpu_percent, Figure::cpu_us_per_commit},
          {{"Throughput", Figure::tps, both},
           {"CPU of the daemons and the clients", Figure::cpu_percent, both},
           {"CPU of the archiver", Figure::archiver_cpu_percent, both}},
          {{"sorted_against_copy",
            "Throughput with a sorted archive over that with a copied one",
            {both[0].trial.name, Figure::tps},
            Target::Term{both[1].trial.name, Figure::tps},
            Relation::above,
            0.97}}};
}

Experiment modes(const Options& options) {
  const TrialDesigns designs(options, Setup::paper);
  const Variants all{{"instant", designs.instant()},
                     {"single-pass", designs.baseline("single-pass", ArchiverMode::sorted)},
                     {"single-pass, sort first", designs.baseline("single-pass", ArchiverMode::copy)},
                     {"ARIES", designs.baseline("aries", ArchiverMode::copy)}};
  Experiment experiment{"modes",
                        "Instant restore and its baselines",
                        {Figure::first_commit_ms, Figure::slowest_ms, Figure::longest_pause_ms,
                         Figure::worst_second_percent, Figure::restore_s},
                        {{"Commits", Curve::commits, all},
                         {"Time to the first commit", Figure::first_commit_ms, all},
                         {"Slowest transaction", Figure::slowest_ms, all},
                         {"Time to the full restore", Figure::restore_s, all}}};
  if (designs.setup() != Setup::paper) return experiment;
  experiment.targets = {{"single_pass_outage_over_slowest",
                         "The single-pass outage over the slowest transaction of instant restore",
                         {all[1].trial.name, Figure::longest_pause_ms},
                         Target::Term{all[0].trial.name, Figure::slowest_ms},
                         Relation::at_least,
                         30},
                        {"no_second_without_commits",
                         "The longest time without a commit over one second",
                         {all[0].trial.name, Figure::longest_pause_ms},
                         1000.0,
                         Relation::below,
                         1}};
  return experiment;
}

Experiment scale(const Options& options) {
  const TrialDesigns designs(options, Setup::defaults);
  Variants sizes;
  for (const int count : {options.small_warehouses(), std::max(options.warehouses, 2)})
    sizes.push_back({counted(count, "warehouse"), designs.with_warehouses(count)});
  Variants runs;
  for (const int count : series<int>(options, {1, 4, 16, kPaperRuns}))
    runs.push_back({counted(count, "run"), designs.with_runs(count)});
  const Variants all = joined(sizes, runs);

  Experiment experiment{
      "scale",
      fmt::format("Instant restore by size, and by runs at {}", sizes[0].label),
      {Figure::slowest_ms, Figure::first_commit_ms, Figure::worst_second_percent, Figure::restore_s},
      {{"Slowest transaction", Figure::slowest_ms, all},
       {"Time to the first commit", Figure::first_commit_ms, all},
       {"Time to the full restore", Figure::restore_s, all}}};
  if (designs.setup() != Setup::defaults) return experiment;
  experiment.targets = {
      {"slowest_large_over_small",
       fmt::format("The slowest transaction at {} over that at {}", sizes[1].label, sizes[0].label),
       {sizes[1].trial.name, Figure::slowest_ms},
       Target::Term{sizes[0].trial.name, Figure::slowest_ms},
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
          {Figure::worst_second_percent, Figure::tps_before, Figure::p99_ms, Figure::slowest_ms,
           Figure::restore_s},
          {{"Zipfian", Curve::commits, zipfian},
           {"Uniform", Curve::commits, uniform},
           {"The worst second", Figure::worst_second_percent, joined(zipfian, uniform)},
           {"Slowest transaction", Figure::slowest_ms, joined(zipfian, uniform)}}};
}

Experiment postgres(const Options& options) {
  const TrialDesigns designs(options, Setup::defaults);
  const Variants loss{{"Regrow, disk lost", designs.instant()},
                      {"PostgreSQL, disk lost", designs.of_kind(Trial::Kind::postgres_loss, "postgres")}};
  const Variants memory{{"Regrow", designs.in_memory(Trial::Kind::steady, "regrow")},
                        {"PostgreSQL", designs.in_memory(Trial::Kind::postgres_steady, "postgres")}};
  Experiment experiment{
      "postgres",
      "Regrow and PostgreSQL",
      {Figure::tps, Figure::best_clients, Figure::cpu_us_per_commit, Figure::slowest_ms, Figure::restore_s},
      {{"The longest wait of a transaction", Figure::slowest_ms, loss},
       {"Time to the full restore", Figure::restore_s, loss},
       {"TPC-C in memory, at " + counted(options.memory_warehouses(), "warehouse"), Curve::tps_by_clients,
        memory},
       {"The same, each at its best number of clients", Figure::tps, memory}},
      {{"in_memory_against_postgres",
        "TPC-C in memory over PostgreSQL's, each at its best number of clients",
        {memory[0].trial.name, Figure::tps},
        Target::Term{memory[1].trial.name, Figure::tps},
        Relation::at_least,
        5}}};
  if (designs.setup() != Setup::defaults) return experiment;
  experiment.targets.push_back({"postgres_outage_over_slowest",
                                "PostgreSQL's outage over Regrow's slowest transaction, after the same work",
                                {loss[1].trial.name, Figure::first_commit_ms},
                                Target::Term{loss[0].trial.name, Figure::slowest_ms},
                                Relation::at_least,
                                100});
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
  return {latency(options), throughput(options), bandwidth(options), archiving(options),
          modes(options),   scale(options),      kv(options),        postgres(options)};
}

}  // namespace regrow::bench
