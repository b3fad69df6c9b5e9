#pragma once

#include "cluster/bench/clients.hpp"

// The measured parts of the trials that run Regrow.
namespace regrow::bench {

// A cluster that has just started on a copy of the trial's state.
struct Subject {
  const Trial& trial;
  const Options& options;
  const Workload& workload;
  TestBed& bed;
  Measurement& measurement;
};

// Reads all data into a pool that can hold it.
Status fill_pool(const Subject& subject);
// Waits until the clients have read as many pages as the pool holds, but no longer than the options allow.
Status warm_up(const Subject& subject, Clients& clients);

Status measure_loss(const Subject& subject);
Status measure_steady(const Subject& subject);

}  // namespace regrow::bench
