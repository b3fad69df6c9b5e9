#pragma once

#include "common/daemon/daemon.hpp"
#include "common/daemon/relaunch.hpp"

namespace regrow::node {

// Starts the node, or a standby. A node relaunches when it has been replaced, and when its log disk fails.
Result<std::unique_ptr<Daemon>> launch(const Settings& settings, Ports& ports, ActorRuntime& runtime,
                                       const Relaunch& relaunch);

// Starts a node that cannot relaunch, and halts instead.
inline Result<std::unique_ptr<Daemon>> start(const Settings& settings, Ports& ports, ActorRuntime& runtime) {
  return launch(settings, ports, runtime, {});
}

}  // namespace regrow::node
