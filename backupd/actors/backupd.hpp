#pragma once

#include "common/daemon/daemon.hpp"

namespace regrow::backupd {

// A StartDaemon: serves schemas/backup.capnp at backup.address, from the files in backup.dir.
Result<std::unique_ptr<Daemon>> start(const Settings& settings, Ports& ports, ActorRuntime& runtime);

}  // namespace regrow::backupd
