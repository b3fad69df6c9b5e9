// The program regrow-bench, which `regrow bench` starts. It keeps the benchmarks out of the program that
// operators run.

#include <algorithm>

#include "cluster/bench/base/waiting.hpp"
#include "cluster/bench/experiments/plan.hpp"
#include "cluster/bench/results/report.hpp"
#include "cluster/bench/trials/postgres_peer.hpp"
#include "cluster/bench/trials/runner.hpp"
#include "cluster/cli/command_line.hpp"
#include "cluster/terminal/console.hpp"

namespace regrow::bench {
namespace {

// Runs the rounds of one plan, and prints and saves the results. The references must outlive it.
class Benchmark {
 public:
  Benchmark(const Options& options, const Plan& plan, const Workspace& workspace)
      : options_(options), plan_(plan), workspace_(workspace) {}

  cli::Outcome run() {
    if (std::ranges::any_of(plan_.trials, &Trial::uses_postgres)) {
      REGROW_LET(version, postgres_version(workspace_));
      postgres_version_ = version;
    }
    if (!options_.prepare_only) REGROW_TRY(make_folder(options_.output));
    const Instant began = Clock::now();
    for (const Trial& trial : plan_.trials) REGROW_TRY(prepare_trial(trial, options_, workspace_));
    cli::note("the starting states are ready, after {:.0f} s", Seconds(Clock::now() - began).count());
    if (options_.prepare_only) return cli::Exit::done;

    const Status ran = run_rounds();
    print_summary();
    REGROW_TRY(ran);
    return is_sound_ ? cli::Exit::done : cli::Exit::negative;
  }

 private:
  // Each round runs every trial, in the reverse order of the previous round, so that a drift of the machine
  // favours no trial.
  Status run_rounds() {
    std::vector<Trial> trials = plan_.trials;
    for (int round = 1; round <= options_.repeats; ++round) {
      for (const Trial& trial : trials) REGROW_TRY(run_and_report(trial, round));
      std::reverse(trials.begin(), trials.end());
    }
    return {};
  }

  Status run_and_report(Trial trial, int round) {
    if (const auto restore = results_.spread(trial.twin, figure::kRestoreS))
      trial.limit = Seconds(restore->median);
    const Instant began = Clock::now();
    Measurement measurement = run_trial(trial, options_, workspace_);
    REGROW_TRY(unless_interrupted());
    cli::note("round {} of {}: {} {} in {:.1f} s", round, options_.repeats, trial.name,
              measurement.problems.empty() ? "passed" : "FAILED", Seconds(Clock::now() - began).count());
    for (const std::string& problem : measurement.problems) cli::note("  {}", problem);
    is_sound_ = is_sound_ && measurement.problems.empty();
    results_.add(trial.name, std::move(measurement));
    // The reports are written after each trial, so that a benchmark that is cut short keeps its results so
    // far.
    return write_reports();
  }

  Report report_of(const Experiment& experiment) const {
    return {experiment, options_, results_, postgres_version_};
  }

  Status write_reports() const {
    for (const Experiment& experiment : plan_.experiments) {
      const Path stem = Path(options_.output) / experiment.name;
      REGROW_TRY(write_file(stem.string() + ".json", report_json(report_of(experiment))));
      REGROW_TRY(write_file(stem.string() + ".svg", render_svg(report_chart(report_of(experiment)))));
    }
    return {};
  }

  void print_summary() const {
    std::vector<Target> targets;
    for (const Experiment& experiment : plan_.experiments) {
      cli::print_line("{}", report_text(report_of(experiment)));
      targets.insert(targets.end(), experiment.targets.begin(), experiment.targets.end());
    }
    if (!targets.empty()) cli::print_line("{}", targets_text(targets, results_));
    cli::print_line("The figures and charts are in {}.", options_.output);
  }

  const Options& options_;
  const Plan& plan_;
  const Workspace& workspace_;
  Results results_;
  std::string postgres_version_;
  bool is_sound_ = true;
};

// The outcome is negative if a trial or its check failed. A missed target does not change the outcome.
cli::Outcome run(const Options& options) {
  // Variables that override settings could point the trials at a real cluster's folders.
  unset_setting_variables();
  REGROW_LET(plan, Plan::make(options));
  if (options.list) {
    for (const Trial& trial : plan.trials) cli::print_line("{}", trial.name);
    return cli::Exit::done;
  }
  const std::atomic<bool>& is_interrupted = interrupted();
  REGROW_LET(workspace, Workspace::open(options));
  cli::Outcome outcome = Benchmark(options, plan, *workspace).run();
  if (is_interrupted) return cli::Exit::interrupted;
  return outcome;
}

}  // namespace
}  // namespace regrow::bench

int main(int argc, char** argv) {
  std::vector<char*> words(argv, argv + argc);
  // Started directly, the program takes only what follows `regrow bench`.
  if (argc > 0 && argv[0] != std::string_view("regrow"))
    words.insert(words.begin() + 1, const_cast<char*>("bench"));
  return regrow::cli::run(static_cast<int>(words.size()), words.data(), regrow::bench::run);
}
