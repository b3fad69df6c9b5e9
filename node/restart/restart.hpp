#pragma once

#include "node/base/tuning.hpp"
#include "node/restart/device_registry.hpp"
#include "node/restart/log_folder.hpp"
#include "node/wal/log_trimmer.hpp"

namespace regrow::node {

// The cause of a restore that the node finds at its start. Neither the first cause nor its time is stored.
inline constexpr const char* kUnfinishedRestore = "an unfinished restore, taken up again by the node's start";

// What the engine starts from.
struct EngineStart {
  Identity identity;
  Origin origin;
  Checkpoint state;            // The last checkpoint, carried forward to the log's end.
  Lsn saved_keep_from;         // The last checkpoint, as it is saved, needs the log from here on.
  Result<DeviceReady> device;  // The data file of the last run, or why there is none.
  std::uint64_t random = 0;
  EngineClock clock;
  Lsn first_lsn;  // Where this epoch's log begins.
};
// All that the node's actors start from.
struct Restarted {
  std::shared_ptr<FolderLock> lock;
  LogFolder log;
  ControlStore control;
  LogTrimmer trimmer;
  DeviceRegistry registry;
  EngineStart engine;
  // No log from here on has ever been shipped. An archive that reaches further holds log that the node has
  // lost, however far the node's log has grown since.
  Lsn unshipped_from;
  bool is_unshipped_saved = false;
  // As in the control state.
  bool is_armed = false;
  bool may_stand_in = false;
  Lsn archived;
  bool has_taken_over = false;  // In this run.
};

// Recovers the log's end, and analyses the log since the last checkpoint. Redo and undo are left to the
// running engine, and so is the data disk, which may be dead.
Result<Restarted> restart(const Settings& settings, Ports& ports, LockedLogFolder locked);

}  // namespace regrow::node
