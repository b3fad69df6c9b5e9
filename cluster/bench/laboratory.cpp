#include "cluster/bench/laboratory.hpp"

#include "cluster/admin/daemons/tasks.hpp"
#include "cluster/bench/postgres_peer.hpp"
#include "cluster/bench/regrow_trials.hpp"
#include "cluster/bench/waiting.hpp"
#include "cluster/terminal/console.hpp"

namespace regrow::bench {
namespace {

template <class T>
void extend(std::vector<T>& list, const std::vector<T>& more) {
  list.insert(list.end(), more.begin(), more.end());
}

Status measure_cold_copy(const State& state, const Site& site, Measurement& measurement) {
  REGROW_TRY(site.reset());
  drop_page_cache(state.site[Folder::data]);
  const Instant began = Clock::now();
  for (const Path& file : files_in(state.site[Folder::data]))
    REGROW_TRY(copy_durably(file, site[Folder::spare] / file.filename()));
  const Seconds taken = Clock::now() - began;
  measurement.note(Condition::data_bytes, state.data_bytes);
  measurement.figures = {
      {Figure::restore_s, taken.count()},
      {Figure::restore_mb_per_s, static_cast<double>(state.data_bytes) / 1e6 / taken.count()}};
  return {};
}

Status check(const Subject& subject) {
  const cli::Cluster& cluster = subject.bed.cluster();
  REGROW_LET(verdict,
             subject.workload.check(cluster, subject.bed.site().ledger(), subject.options.full_check));
  subject.measurement.note(Condition::commits_checked, verdict.commits);
  extend(subject.measurement.problems, verdict.problems);
  if (!subject.options.full_check) return {};
  REGROW_LET(pages, cli::check_pages(cluster));
  extend(subject.measurement.problems, pages.problems);
  return {};
}

}  // namespace

Status Laboratory::prepare(const Trial& trial) const {
  if (trial.kind == Trial::Kind::postgres_steady)
    return PostgresPeer(options_, workspace_, trial, 0).prepare();
  REGROW_LET(state, prepare_state(trial.state, options_, workspace_));
  if (trial.kind != Trial::Kind::postgres_loss) return {};
  return PostgresPeer(options_, workspace_, trial, state.transactions).prepare();
}

Measurement Laboratory::run(const Trial& trial) const {
  const Site site = workspace_.site("trial");
  Measurement measurement;
  if (const Status measured = measure(trial, site, measurement); !measured)
    measurement.problems.push_back(measured.error().message);
  if (!measurement.problems.empty() && !interrupted()) save_logs(trial, site);
  if (const Status removed = site.remove(); !removed) measurement.problems.push_back(removed.error().message);
  return measurement;
}

Status Laboratory::measure(const Trial& trial, const Site& site, Measurement& measurement) const {
  // Also for PostgreSQL, which has a site of its own on the same disks.
  REGROW_TRY(site.reset());
  measurement.note(trial.state.data == Data::tpcc ? Condition::warehouses : Condition::records,
                   trial.state.size);
  if (trial.kind == Trial::Kind::postgres_steady)
    return PostgresPeer(options_, workspace_, trial, 0).measure(measurement);
  REGROW_LET(state, prepare_state(trial.state, options_, workspace_));
  if (trial.kind == Trial::Kind::postgres_loss)
    return PostgresPeer(options_, workspace_, trial, state.transactions).measure(measurement);
  if (trial.kind == Trial::Kind::cold_copy) return measure_cold_copy(state, site, measurement);
  return measure_regrow(trial, state, site, measurement);
}

Status Laboratory::measure_regrow(const Trial& trial, const State& state, const Site& site,
                                  Measurement& measurement) const {
  measurement.note(Condition::work_transactions, state.transactions);
  measurement.settings = settings_of(trial.state);
  measurement.settings.push_back(pool_setting(state.data_bytes, trial.pool_percent));
  extend(measurement.settings, options_.assignments);
  extend(measurement.settings, trial.settings);

  REGROW_TRY(state.copy_to(site, options_.full_check));
  REGROW_LET(bed, TestBed::start(site, measurement.settings));
  if (options_.limited_link) REGROW_TRY(bed->limit_links());
  const std::unique_ptr<Workload> workload = make_workload(trial.state, trial.mix);
  const Subject subject{trial, options_, *workload, *bed, measurement};
  REGROW_TRY(trial.kind == Trial::Kind::steady ? measure_steady(subject) : measure_loss(subject));
  return check(subject);
}

void Laboratory::save_logs(const Trial& trial, const Site& site) const {
  for (const cli::Role role : cli::kRoles) {
    const Path log = cli::ClusterPaths(site.home).log_file(role);
    const std::string text = cli::read_text_file(log);
    const Path saved = Path(options_.output) / fmt::format("{}-{}", trial.name, log.filename().string());
    if (!text.empty() && write_file(saved, text)) cli::note("saved {}", saved.string());
  }
}

}  // namespace regrow::bench
