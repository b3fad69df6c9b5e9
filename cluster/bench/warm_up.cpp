#include "cluster/admin/daemons/tasks.hpp"
#include "cluster/bench/regrow_trials.hpp"
#include "cluster/bench/waiting.hpp"
#include "common/base/limits.hpp"

namespace regrow::bench {

// A check walks every tree through the pool, with read-ahead, and sends no rows.
Status fill_pool(const Subject& subject) {
  if (subject.trial.pool_percent < 100) return {};
  REGROW_LET(report, cli::check_pages(subject.bed.cluster()));
  if (report.problems.empty()) return {};
  return fail(Errc::corrupt, "the starting state is damaged: {}; remove the work folder",
              report.problems.front());
}

Status warm_up(const Subject& subject, Clients& clients) {
  const Seconds longest(subject.options.warm_up_seconds);
  const Seconds shortest = std::min(longest, Seconds(1));
  const Instant began = Clock::now();
  return wait_until([&]() -> Result<bool> {
    REGROW_TRY(clients.check_running());
    REGROW_LET(status, subject.bed.node().status());
    const Seconds taken = Clock::now() - began;
    subject.measurement.note(Condition::warm_up_s, taken.count());
    subject.measurement.note(Condition::warm_up_read_bytes, status.page_reads * kPageBytes);
    const bool is_warm = subject.trial.pool_percent >= 100 || status.page_reads >= status.pool_pages;
    return taken >= (is_warm ? shortest : longest);
  });
}

}  // namespace regrow::bench
