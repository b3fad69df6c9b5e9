#include "cluster/bench/base/waiting.hpp"
#include "cluster/bench/trials/regrow_trials.hpp"

namespace regrow::bench {
namespace {

// The CPU time that has been used up to one instant.
struct CpuReading {
  explicit CpuReading(const TestBed& bed)
      : archiver(bed.cpu_time(cli::Role::archiver)),
        links(bed.link_cpu_time()),
        all(archiver + bed.cpu_time(cli::Role::node) + bed.cpu_time(cli::Role::backupd) +
            read_cpu_clock(CLOCK_PROCESS_CPUTIME_ID) - links) {}

  Seconds archiver;
  Seconds links;
  Seconds all;  // The daemons and the clients.
  Instant at = Clock::now();
};

Result<std::map<Figure, double>> measure_clients(const TrialContext& context, int count) {
  Clients clients(context.workload, context.bed, count);
  REGROW_TRY(warm_up(context, clients));
  const CpuReading first(context.bed);
  REGROW_TRY(pause_for(context.trial.length));
  const CpuReading last(context.bed);
  REGROW_LET(trace, clients.finish());

  const Period period{first.at, last.at};
  const std::vector<double> latencies = trace.latencies(period);
  const double tps = trace.commits_per_second(period);
  if (tps == 0) return fail(Errc::timeout, "no transaction committed; give more --seconds");
  const double cores = (last.all - first.all) / period.length();
  std::map<Figure, double> figures{
      {figure::kTps, tps},
      {figure::kP50Ms, percentile(latencies, 50)},
      {figure::kP99Ms, percentile(latencies, 99)},
      {figure::kCpuPercent, 100 * cores},
      {figure::kCpuUsPerCommit, 1e6 * cores / tps},
      {figure::kArchiverCpuPercent, 100 * (last.archiver - first.archiver) / period.length()}};
  if (context.options.limited_link)
    figures[figure::kLinkCpuPercent] = 100 * (last.links - first.links) / period.length();
  return figures;
}

}  // namespace

Status measure_steady(const TrialContext& context) {
  Measurement& measurement = context.measurement;
  REGROW_TRY(fill_pool(context));
  REGROW_TRY(context.bed.note_conditions(measurement));
  for (const int count : context.trial.client_counts) {
    REGROW_LET(figures, measure_clients(context, count));
    measurement.add_steady_run(count, figures);
  }
  return {};
}

}  // namespace regrow::bench
