#pragma once

#include <atomic>
#include <future>
#include <mutex>
#include <string>

#include "cluster/tpcc/tpcc.hpp"

namespace regrow::chaos {

// What the clients have felt during some time.
struct Impact {
  std::chrono::duration<double> longest_gap{0};  // The longest time without a commit.
  std::uint64_t failed = 0;                      // Transactions.
  std::string last_error;
};

// Runs TPC-C with a ledger on a thread of its own, from construction until `finish`. A TargetCluster owns it,
// and calls it from one thread.
class Workload {
 public:
  Workload(const std::string& address, const std::string& standbys_file, const std::filesystem::path& ledger,
           int clients, std::uint64_t seed);
  Workload(const Workload&) = delete;
  Workload& operator=(const Workload&) = delete;
  ~Workload() { stop_ = true; }

  // The number of timeline intervals in which transactions committed and none failed.
  std::uint64_t good_intervals() const { return good_intervals_; }
  // The impact since the last call. A gap that is still open counts here, and in the next call too.
  Impact take_impact();
  bool has_ended() const;

  // Lets no further transaction begin, and waits up to the limit for the open transactions.
  void stop_within(std::chrono::seconds limit);
  // Lets no further transaction begin, and waits for the open transactions. Call it once.
  Result<tpcc::RunResult> finish();

 private:
  std::atomic<bool> stop_ = false;
  std::atomic<std::uint64_t> good_intervals_ = 0;
  std::mutex mutex_;  // Guards the next two members.
  Impact impact_;
  std::chrono::steady_clock::time_point last_commit_ = std::chrono::steady_clock::now();
  // The last member, because its destructor waits for the thread that uses the other members.
  std::future<Result<tpcc::RunResult>> result_;
};

}  // namespace regrow::chaos
