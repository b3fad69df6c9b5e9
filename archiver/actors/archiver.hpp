#pragma once

#include "common/daemon/daemon.hpp"

namespace regrow::archiver {

// A StartDaemon: locks and recovers archiver.dir, and listens on archiver.address.
Result<std::unique_ptr<Daemon>> start(const Settings& settings, Ports& ports, ActorRuntime& runtime);

}  // namespace regrow::archiver
