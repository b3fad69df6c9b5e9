#include "cluster/bench/experiments/plan.hpp"

#include <fmt/format.h>
#include <fnmatch.h>

#include <algorithm>
#include <set>

namespace regrow::bench {
namespace {

bool matches(const std::string& pattern, const std::string& name) {
  return fnmatch(pattern.c_str(), name.c_str(), 0) == 0;
}

Status check_assignments(const std::vector<std::string>& assignments) {
  constexpr auto kOwned = std::to_array<std::pair<const char*, const char*>>({
      {"*dir", "use --data-dir, --log-dir, --archive-dir or --backup-dir"},
      {"*dirs", "use --spare-dir"},
      {"*address", "it chooses its daemons' addresses itself"},
      {"*.listen", "its daemons run on free ports of this host"},
      {"node.database", "it makes databases of its own"},
      {"node.buffer_pool", "use --pool"},
      {"*.mode", "the experiments `modes` and `archiving` compare the modes"},
  });
  for (const std::string& assignment : assignments) {
    const std::string key = assignment.substr(0, assignment.find('='));
    for (const auto& [pattern, advice] : kOwned) {
      if (matches(pattern, key))
        return fail(Errc::invalid_argument, "the benchmark sets {} itself; {}", key, advice);
    }
  }
  if (const Result<Settings> settings = load_settings("", assignments); !settings)
    return Failure(Error{Errc::invalid_argument, settings.error().message});
  return {};
}

Result<std::vector<Experiment>> choose_experiments(const Options& options) {
  std::vector<Experiment> experiments = all_experiments(options);
  std::vector<std::string> names;
  names.reserve(experiments.size());
  for (const Experiment& experiment : experiments) names.push_back(experiment.name);
  const std::set<std::string> wanted(options.experiments.begin(), options.experiments.end());
  for (const std::string& name : wanted) {
    if (name == "all" || std::find(names.begin(), names.end(), name) != names.end()) continue;
    return fail(Errc::invalid_argument, "{} is not an experiment; choose from {} or all", quoted_text(name),
                fmt::join(names, ", "));
  }
  if (!wanted.contains("all"))
    std::erase_if(experiments, [&](const Experiment& each) { return !wanted.contains(each.name); });
  return experiments;
}

}  // namespace

Result<Plan> Plan::make(const Options& options) {
  REGROW_TRY(check_assignments(options.assignments));
  REGROW_LET(experiments, choose_experiments(options));
  Plan plan;
  std::set<std::string> planned;
  std::set<std::string> unused(options.only.begin(), options.only.end());
  for (Experiment& experiment : experiments) {
    bool runs = false;
    for (const Variant& variant : experiment.variants()) {
      bool is_chosen = options.only.empty();
      for (const std::string& pattern : options.only) {
        if (!matches(pattern, variant.trial.name)) continue;
        is_chosen = true;
        unused.erase(pattern);
      }
      if (is_chosen && planned.insert(variant.trial.name).second) plan.trials.push_back(variant.trial);
      runs = runs || is_chosen;
    }
    if (runs) plan.experiments.push_back(std::move(experiment));
  }
  if (unused.empty()) return plan;
  return fail(Errc::invalid_argument,
              "--only {} matches no variant; --list, without --only, prints their names",
              quoted_text(*unused.begin()));
}

}  // namespace regrow::bench
