#include "cluster/bench/cpu_clock.hpp"
#include "cluster/bench/regrow_trials.hpp"
#include "cluster/bench/waiting.hpp"

namespace regrow::bench {
namespace {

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

Result<std::map<Figure, double>> measure_clients(const Subject& subject, int count) {
  Clients clients(subject.workload, subject.bed, count);
  REGROW_TRY(warm_up(subject, clients));
  const CpuReading first(subject.bed);
  REGROW_TRY(pause_for(subject.trial.length));
  const CpuReading last(subject.bed);
  REGROW_LET(trace, clients.finish());

  const Period period{first.at, last.at};
  const std::vector<double> latencies = trace.latencies(period);
  const double tps = trace.commits_per_second(period);
  if (tps == 0) return fail(Errc::timeout, "no transaction committed; give more --seconds");
  const double cores = (last.all - first.all) / period.length();
  std::map<Figure, double> figures{
      {Figure::tps, tps},
      {Figure::best_clients, count},
      {Figure::p50_ms, percentile(latencies, 50)},
      {Figure::p99_ms, percentile(latencies, 99)},
      {Figure::cpu_percent, 100 * cores},
      {Figure::cpu_us_per_commit, 1e6 * cores / tps},
      {Figure::archiver_cpu_percent, 100 * (last.archiver - first.archiver) / period.length()}};
  if (subject.options.limited_link)
    figures[Figure::link_cpu_percent] = 100 * (last.links - first.links) / period.length();
  return figures;
}

}  // namespace

Status measure_steady(const Subject& subject) {
  Measurement& measurement = subject.measurement;
  REGROW_TRY(fill_pool(subject));
  REGROW_TRY(subject.bed.note_conditions(measurement));
  for (const int count : subject.trial.client_counts) {
    REGROW_LET(figures, measure_clients(subject, count));
    measurement.curves[Curve::tps_by_clients].push_back({static_cast<double>(count), figures[Figure::tps]});
    if (figures[Figure::tps] <= measurement.figures[Figure::tps]) continue;
    measurement.figures = figures;
    measurement.note(Condition::clients, count);
  }
  return {};
}

}  // namespace regrow::bench
