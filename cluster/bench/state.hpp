#pragma once

#include "cluster/bench/trial.hpp"
#include "cluster/bench/workspace.hpp"

namespace regrow::bench {

// A starting state: the files of a cluster that was stopped cleanly. No daemon ever runs on them again.
struct State {
  // Gives the site the same database, and either the whole ledger or a sample of it.
  Status copy_to(const Site& copy, bool whole_ledger) const;

  Site site;
  std::uint64_t data_bytes = 0;
  // These two count from the load.
  std::uint64_t transactions = 0;
  std::uint64_t log_bytes = 0;
};

// Takes it from the workspace, or else makes it there.
Result<State> prepare_state(const StateSpec& spec, const Options& options, const Workspace& workspace);

// The settings with which a cluster in this state goes on.
std::vector<std::string> settings_of(const StateSpec& spec);

// The setting for a pool of that share of the data. From 100% on, it has room for the data to grow.
std::string pool_setting(std::uint64_t data_bytes, int percent);

}  // namespace regrow::bench
