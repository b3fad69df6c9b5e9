#pragma once

#include <future>

#include "cluster/bench/results/trace.hpp"
#include "cluster/bench/trials/test_bed.hpp"
#include "cluster/bench/workloads/workload.hpp"

namespace regrow::bench {

// Runs a workload on a thread of its own, from construction until `finish`, and records a Trace. Only the
// thread that owns this object calls it. The workload and the test bed must outlive it.
class Clients {
 public:
  Clients(const Workload& workload, TestBed& bed, int count, bool may_fail = false);
  Clients(const Clients&) = delete;
  Clients& operator=(const Clients&) = delete;
  // Abandons the open transactions, which might wait for a whole restore, or for a node that is gone.
  ~Clients() { abandon_ = true; }

  std::uint64_t commits() const { return commits_; }
  // Fails if the workload has ended by itself. After such a failure, `finish` must not be called.
  Status check_running();
  // Stops the clients, and waits for their open transactions, unless the user interrupts. Call it once.
  Result<Trace> finish();

 private:
  std::atomic<bool> stop_ = false;
  std::atomic<bool> abandon_ = false;
  std::atomic<std::uint64_t> commits_ = 0;
  Trace trace_;  // Only the workload's thread touches it, until that thread ends.
  // The last member, because its destructor waits for the thread that uses the other members.
  std::future<Status> result_;
};

}  // namespace regrow::bench
