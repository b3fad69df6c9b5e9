#include "cluster/bench/trials/runner.hpp"

#include "cluster/admin/daemons/tasks.hpp"
#include "cluster/bench/base/waiting.hpp"
#include "cluster/bench/trials/postgres_peer.hpp"
#include "cluster/bench/trials/regrow_trials.hpp"
#include "cluster/terminal/console.hpp"

namespace regrow::bench {
namespace {

template <class T>
void extend(std::vector<T>& list, const std::vector<T>& more) {
  list.insert(list.end(), more.begin(), more.end());
}

Status measure_cold_copy(const StartingState& state, const ClusterFolders& folders,
                         Measurement& measurement) {
  drop_page_cache(state.folders[Folder::data]);
  const Instant began = Clock::now();
  for (const Path& file : files_in(state.folders[Folder::data]))
    REGROW_TRY(copy_durably(file, folders[Folder::spare] / file.filename()));
  const Seconds taken = Clock::now() - began;
  measurement.note(Condition::data_bytes, state.data_bytes);
  measurement.figures = {
      {figure::kRestoreS, taken.count()},
      {figure::kRestoreMbPerS, static_cast<double>(state.data_bytes) / 1e6 / taken.count()}};
  return {};
}

Status check(const TrialContext& context) {
  const cli::Cluster& cluster = context.bed.cluster();
  const Instant began = Clock::now();
  REGROW_LET(verdict,
             context.workload.check(cluster, context.bed.folders().ledger(), context.options.full_check));
  context.measurement.note(Condition::check_s, Seconds(Clock::now() - began).count());
  context.measurement.note(Condition::commits_checked, verdict.commits);
  extend(context.measurement.problems, verdict.problems);
  if (!context.options.full_check) return {};
  REGROW_LET(pages, cli::check_pages(cluster));
  extend(context.measurement.problems, pages.problems);
  return {};
}

Status measure_regrow(const Trial& trial, const Options& options, const StartingState& state,
                      const ClusterFolders& folders, Measurement& measurement) {
  measurement.note(Condition::work_transactions, state.transactions);
  measurement.settings = settings_of(trial.state);
  measurement.settings.push_back(pool_setting(state.data_bytes, trial.pool_percent));
  extend(measurement.settings, options.assignments);
  extend(measurement.settings, trial.settings);

  const Instant began = Clock::now();
  REGROW_TRY(state.copy_to(folders, options.full_check));
  REGROW_LET(bed, TestBed::start(folders, measurement.settings));
  // Only the running node is told of the links, so a node that starts later would bypass them.
  if (options.limited_link && !trial.kills_node()) REGROW_TRY(bed->limit_links());
  measurement.note(Condition::set_up_s, Seconds(Clock::now() - began).count());
  const std::unique_ptr<Workload> workload = make_workload(trial.state, trial.mix);
  const TrialContext context{trial, options, *workload, *bed, measurement};
  REGROW_TRY(trial.kind == Trial::Kind::steady  ? measure_steady(context)
             : trial.kind == Trial::Kind::kills ? measure_kills(context)
                                                : measure_loss(context));
  return check(context);
}

// PostgreSQL's loss trial repeats the number of transactions in Regrow's state. Its steady trial needs no
// such state.
Result<StartingState> state_of(const Trial& trial, const Options& options, const Workspace& workspace) {
  return trial.kind == Trial::Kind::postgres_steady ? StartingState()
                                                    : prepare_state(trial.state, options, workspace);
}

Status measure_trial(const Trial& trial, const Options& options, const Workspace& workspace,
                     const ClusterFolders& folders, Measurement& measurement) {
  // The reset also syncs the disks, which PostgreSQL's own folders share.
  REGROW_TRY(folders.reset());
  measurement.note(trial.state.data == Data::tpcc ? Condition::warehouses : Condition::records,
                   trial.state.size);
  REGROW_LET(state, state_of(trial, options, workspace));
  if (trial.uses_postgres())
    return PostgresPeer{options, workspace, trial, state.transactions}.measure(measurement);
  if (trial.kind == Trial::Kind::cold_copy) return measure_cold_copy(state, folders, measurement);
  return measure_regrow(trial, options, state, folders, measurement);
}

void save_logs(const Trial& trial, const Options& options, const ClusterFolders& folders) {
  for (const Path& log : files_in(cli::ClusterPaths(folders.home).run_folder())) {
    if (log.extension() != ".log") continue;
    const std::string text = cli::read_text_file(log);
    const Path saved = Path(options.output) / fmt::format("{}-{}", trial.name, log.filename().string());
    if (!text.empty() && write_file(saved, text)) cli::note("saved {}", saved.string());
  }
}

}  // namespace

Status prepare_trial(const Trial& trial, const Options& options, const Workspace& workspace) {
  REGROW_LET(state, state_of(trial, options, workspace));
  if (!trial.uses_postgres()) return {};
  return PostgresPeer{options, workspace, trial, state.transactions}.prepare();
}

Measurement run_trial(const Trial& trial, const Options& options, const Workspace& workspace) {
  const ClusterFolders folders = workspace.folders("trial");
  Measurement measurement;
  if (const Status measured = measure_trial(trial, options, workspace, folders, measurement); !measured)
    measurement.problems.push_back(measured.error().message);
  if (!measurement.problems.empty() && !interrupted()) save_logs(trial, options, folders);
  if (const Status removed = folders.remove(); !removed)
    measurement.problems.push_back(removed.error().message);
  return measurement;
}

}  // namespace regrow::bench
