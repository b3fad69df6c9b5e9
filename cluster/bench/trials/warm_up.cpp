#include "cluster/admin/daemons/tasks.hpp"
#include "cluster/bench/base/waiting.hpp"
#include "cluster/bench/trials/regrow_trials.hpp"
#include "common/base/limits.hpp"

namespace regrow::bench {

// A check is the cheapest way to fill the pool: it walks every tree with read-ahead, and sends no rows.
Status fill_pool(const TrialContext& context) {
  if (context.trial.pool_percent < 100) return {};
  REGROW_LET(report, cli::check_pages(context.bed.cluster()));
  if (report.problems.empty()) return {};
  return fail(Errc::corrupt, "the starting state is damaged: {}; remove the work folder",
              report.problems.front());
}

Status warm_up(const TrialContext& context, Clients& clients) {
  const Seconds longest(context.options.warm_up_seconds);
  const Seconds shortest = std::min(longest, Seconds(1));
  const Instant began = Clock::now();
  return wait_until([&]() -> Result<bool> {
    REGROW_TRY(clients.check_running());
    REGROW_LET(status, context.bed.node().status());
    const Seconds taken = Clock::now() - began;
    context.measurement.note(Condition::warm_up_s, taken.count());
    context.measurement.note(Condition::warm_up_read_bytes, status.page_reads * kPageBytes);
    const bool is_warm = context.trial.pool_percent >= 100 || status.page_reads >= status.pool_pages;
    return taken >= (is_warm ? shortest : longest);
  });
}

Result<std::unique_ptr<Clients>> start_warm_clients(const TrialContext& context) {
  const int count = context.trial.client_counts.front();
  context.measurement.note(Condition::clients, count);
  REGROW_TRY(fill_pool(context));
  auto clients = std::make_unique<Clients>(context.workload, context.bed, count, context.trial.kills_node());
  REGROW_TRY(warm_up(context, *clients));
  return clients;
}

}  // namespace regrow::bench
