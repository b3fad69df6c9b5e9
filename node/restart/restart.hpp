#pragma once

#include "node/engine.hpp"
#include "node/restore/device_keeper.hpp"
#include "node/wal/log_trimmer.hpp"

namespace regrow::node {

// All that the node's actors start from.
struct Restarted {
  std::shared_ptr<FolderLock> lock;
  LogFolder log;
  ControlStore control;
  LogTrimmer trimmer;
  DeviceKeeper keeper;
  std::optional<DataFile> data_file;
  EngineStart engine;
};

// Opens the database, or creates it if the node's folders hold none. It recovers the log's end and analyses
// the log since the last checkpoint. Redo and undo are left to the running engine, and so is a dead data
// disk.
Result<Restarted> restart(const Settings& settings, Ports& ports);

}  // namespace regrow::node
