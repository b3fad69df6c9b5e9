#pragma once

#include "node/restore/device_keeper.hpp"
#include "node/server/engine.hpp"
#include "node/wal/log_trimmer.hpp"

namespace regrow::node {

// The node's log folder, locked.
struct Home {
  std::shared_ptr<FolderLock> lock;
  ControlStore control;
  std::optional<ControlState> state;  // None if the other daemons must be asked first.
};

// Creates a database if the node's folders hold none, unless the node is to take one over, or is given its
// id.
Result<Home> open_home(const Settings& settings, Ports& ports);

// All that the node's actors start from.
struct Restarted {
  std::shared_ptr<FolderLock> lock;
  LogFolder log;
  ControlStore control;
  LogTrimmer trimmer;
  DeviceKeeper keeper;
  EngineStart engine;
  // An archive that reaches further holds log that this one lost, however far this one has grown since.
  Lsn unshipped_from;
  bool is_unshipped_saved = false;
};

// Recovers the log's end, and analyses the log since the last checkpoint. Redo and undo are left to the
// running engine, and so is the data disk, which may be dead.
Result<Restarted> restart(const Settings& settings, Ports& ports, Home home);

}  // namespace regrow::node
