#include "common/telemetry/failing_jobs.hpp"

#include "common/telemetry/log.hpp"
#include "common/telemetry/utc_text.hpp"

namespace regrow {

void FailingJobs::note(const std::string& failure, const Status& outcome) {
  {
    const std::lock_guard lock(mutex_);
    if (outcome) {
      failing_.erase(failure);
      return;
    }
    const auto [series, is_new] = failing_.try_emplace(failure, Series{clock_()});
    series->second.cause = outcome.error().message;
    if (!is_new) return;
  }
  log::warning("{}: {}", failure, outcome.error().message);
}

std::vector<std::string> FailingJobs::warnings() const {
  const std::lock_guard lock(mutex_);
  std::vector<std::string> all;
  all.reserve(failing_.size());
  for (const auto& [failure, series] : failing_) {
    all.push_back(fmt::format("since {}, {}: {}; it keeps trying, so mend that cause", utc_text(series.since),
                              failure, series.cause));
  }
  return all;
}

void report_failing_jobs(Report& report, std::size_t count) {
  report.add("failing_jobs", "Kinds of background work that fail. `regrow status` names them.", count);
}

}  // namespace regrow
