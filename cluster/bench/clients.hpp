#pragma once

#include <future>

#include "cluster/bench/test_bed.hpp"
#include "cluster/bench/trace.hpp"
#include "cluster/bench/workload.hpp"

namespace regrow::bench {

// A workload that runs on a thread of its own, from construction until finish. Both arguments must outlive
// it. For one thread.
class Clients {
 public:
  Clients(const Workload& workload, TestBed& bed, int count);
  Clients(const Clients&) = delete;
  Clients& operator=(const Clients&) = delete;
  // Without a finish, it kills the daemons: the open transactions might wait for a whole restore.
  ~Clients();

  // Fails, and finishes, if a transaction has failed in a way that ended the run.
  Status check_running();
  // Waits for the open transactions. Call it once.
  Result<Trace> finish();

 private:
  TestBed& bed_;
  std::atomic<bool> stop_ = false;
  Trace trace_;                 // The thread's, until it has ended.
  std::future<Status> result_;  // Last, since its destruction waits for the thread.
};

}  // namespace regrow::bench
