#pragma once

#include <atomic>
#include <future>
#include <mutex>
#include <string>

#include "cluster/tpcc/tpcc.hpp"

namespace regrow::chaos {

// TPC-C with a ledger, on a thread of its own, from construction until finish. For one thread.
class Workload {
 public:
  Workload(const std::string& address, const std::filesystem::path& ledger, std::uint64_t seed);
  Workload(const Workload&) = delete;
  Workload& operator=(const Workload&) = delete;
  ~Workload() { stop(); }

  // Intervals of the timeline in which transactions committed and none failed.
  std::uint64_t good_intervals() const { return good_intervals_; }
  std::uint64_t errors() const { return errors_; }
  std::string last_error() const;
  bool has_ended() const;

  // No further transaction begins.
  void stop() { stop_ = true; }
  // Also waits, up to the limit, for the transactions that are under way.
  void stop_within(std::chrono::seconds limit);
  // Waits for those that are open. Call it once.
  Result<tpcc::RunResult> finish();

 private:
  std::atomic<bool> stop_ = false;
  std::atomic<std::uint64_t> good_intervals_ = 0;
  std::atomic<std::uint64_t> errors_ = 0;
  mutable std::mutex mutex_;  // Guards last_error_.
  std::string last_error_;
  std::future<Result<tpcc::RunResult>> result_;  // Last, since its destruction waits for the thread.
};

}  // namespace regrow::chaos
