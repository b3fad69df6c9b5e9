#pragma once

#include "cluster/bench/experiments/measurement.hpp"
#include "cluster/bench/experiments/trial.hpp"
#include "cluster/bench/trials/workspace.hpp"

namespace regrow::bench {

// The version of PostgreSQL's server, or an error that says what to install.
Result<std::string> postgres_version(const Workspace& workspace);

// Runs one of PostgreSQL's trials through the program cluster/bench/postgres/pg-peer, which keeps the trial's
// starting state in the workspace.
struct PostgresPeer {
  Status prepare() const;
  Status measure(Measurement& measurement) const;

  const Options& options;
  const Workspace& workspace;
  const Trial& trial;
  std::uint64_t transactions = 0;  // How many come between the backup and the loss.
};

}  // namespace regrow::bench
