#pragma once

#include <map>
#include <mutex>

#include "common/telemetry/report.hpp"

namespace regrow {

// A daemon's background jobs whose last attempt failed, for its status. Nobody waits for such a job, so its
// failure would otherwise reach only the log file. A daemon's actors share one object, which is safe from any
// thread.
class FailingJobs {
 public:
  using Clock = std::function<std::chrono::system_clock::time_point()>;

  explicit FailingJobs(Clock clock) : clock_(std::move(clock)) {}

  // `failure` names the job by what is wrong while it fails, such as "the archiver cannot merge runs". The
  // first of a series of failures is logged.
  void note(const std::string& failure, const Status& outcome);

  // A warning for each job that fails, with the time at which it began to fail, and the latest cause.
  std::vector<std::string> warnings() const;

 private:
  struct Series {
    std::chrono::system_clock::time_point since;
    std::string cause;
  };

  const Clock clock_;
  mutable std::mutex mutex_;
  std::map<std::string, Series> failing_;
};

void report_failing_jobs(Report& report, std::size_t count);

}  // namespace regrow
