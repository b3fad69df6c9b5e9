#include "cluster/bench/experiments/trial_designs.hpp"

#include <utility>

namespace regrow::bench {

Trial TrialDesigns::with_pool(int percent) const {
  Trial trial{.name = fmt::format("{}-pool-{}", name_of(setup_), percent),
              .state = {Data::tpcc, options_.warehouses, setup_},
              .pool_percent = percent,
              .client_counts = {options_.clients},
              .length = Seconds(options_.seconds)};
  if (options_.restore_limit_seconds) trial.limit = Seconds(*options_.restore_limit_seconds);
  return trial;
}

Trial TrialDesigns::renamed(std::string_view name) const {
  Trial trial = instant();
  trial.name = fmt::format("{}-{}", name_of(setup_), name);
  return trial;
}

Trial TrialDesigns::with_warehouses(int warehouses) const {
  if (warehouses == options_.warehouses) return instant();
  Trial trial = renamed(fmt::format("warehouses-{}", warehouses));
  trial.state.size = warehouses;
  return trial;
}

// The smallest segments would take very long, so all sizes are compared over the same first seconds.
Trial TrialDesigns::with_segments(std::string_view size) const {
  Trial trial = renamed(fmt::format("segment-{}", size));
  trial.settings = {fmt::format("restore.segment_size={}", size)};
  trial.limit = trial.length;
  return trial;
}

// A baseline has no time limit, because its outage is known only when its restore ends.
Trial TrialDesigns::baseline(std::string_view restore_mode, ArchiverMode archiver) const {
  Trial trial = renamed(fmt::format("{}{}", restore_mode, archiver == ArchiverMode::copy ? "-copy" : ""));
  trial.state.archiver = archiver;
  trial.settings = {fmt::format("restore.mode={}", restore_mode)};
  trial.limit.reset();
  return trial;
}

Trial TrialDesigns::of_kind(Trial::Kind kind, std::string_view name) const {
  Trial trial = renamed(name);
  trial.kind = kind;
  trial.limit.reset();
  return trial;
}

Trial TrialDesigns::kv(std::string_view name, KvMix mix) const {
  Trial trial = renamed(fmt::format("kv-{}-{}", name, mix.is_zipfian ? "zipfian" : "uniform"));
  trial.state = {Data::kv, options_.kv_records(), setup_};
  trial.mix = mix;
  return trial;
}

Trial TrialDesigns::control(int pool_percent) const {
  Trial trial = with_pool(pool_percent);
  trial.twin = std::exchange(trial.name, fmt::format("{}-control-{}", name_of(setup_), pool_percent));
  trial.kind = Trial::Kind::control;
  return trial;
}

Trial TrialDesigns::with_runs(int runs) const {
  Trial trial = instant();
  trial.name = fmt::format("runs-{}", runs);
  trial.state = {.size = options_.small_warehouses(), .setup = Setup::paper, .runs = runs};
  // What the trial itself logs stays in the archiver's tail, and so adds no runs.
  trial.settings = {"archiver.run_size=1GiB"};
  return trial;
}

// The two modes differ by only a few percent, so this trial measures for twice as long.
Trial TrialDesigns::archiving(ArchiverMode archiver) const {
  Trial trial = of_kind(Trial::Kind::steady, "");
  trial.name = archiver == ArchiverMode::copy ? "archiver-copy" : "archiver-sorted";
  trial.state = {.size = options_.warehouses, .archiver = archiver};
  trial.length *= 2;
  return trial;
}

// Regrow's commits wait for one log here, because PostgreSQL's do.
Trial TrialDesigns::in_memory(Trial::Kind kind, std::string_view system) const {
  return {.name = fmt::format("memory-{}", system),
          .kind = kind,
          .state = {.size = options_.memory_warehouses()},
          .pool_percent = 200,
          .client_counts = options_.client_counts,
          .settings = {"node.durability=local"},
          .length = Seconds(options_.seconds)};
}

Trial TrialDesigns::with_durability(std::string_view durability) const {
  return {.name = fmt::format("durability-{}", durability),
          .kind = Trial::Kind::steady,
          .state = {.size = options_.warehouses},
          .client_counts = {2 * options_.clients},
          .settings = {fmt::format("node.durability={}", durability)},
          .length = Seconds(options_.seconds)};
}

}  // namespace regrow::bench
