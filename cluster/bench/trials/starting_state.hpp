#pragma once

#include "cluster/bench/experiments/trial.hpp"
#include "cluster/bench/trials/workspace.hpp"

namespace regrow::bench {

// The files of a cluster that was loaded, backed up, given work and stopped cleanly. Each trial runs on a
// copy, so no daemon ever changes these files.
struct StartingState {
  // Copies the database into folders that were just reset, with either the whole ledger or a sample that is
  // quicker to check.
  Status copy_to(const ClusterFolders& copy, bool whole_ledger) const;

  ClusterFolders folders;
  std::uint64_t data_bytes = 0;
  // The work that was done after the load, and that a restore must replay.
  std::uint64_t transactions = 0;
  std::uint64_t log_bytes = 0;
};

// Returns the state that the workspace has kept, or else makes the state there.
Result<StartingState> prepare_state(const StateSpec& spec, const Options& options,
                                    const Workspace& workspace);

// The settings that a cluster needs to continue from this state.
std::vector<std::string> settings_of(const StateSpec& spec);

// The setting for a pool that holds this share of the data. From 100% on, the pool also has room for the data
// to grow.
std::string pool_setting(std::uint64_t data_bytes, int percent);

}  // namespace regrow::bench
