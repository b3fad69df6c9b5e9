#pragma once

#include "common/daemon/shell.hpp"
#include "node/actors/messages.hpp"
#include "node/restart/log_folder.hpp"

namespace regrow::node {

// The node's first actor, which is all that a standby has. It calls start_serving once the node may serve.
Result<ActorDaemon::MainRef> spawn_starter(const Context& context, const Settings& settings);

// In node.cpp. Restarts from the log folder, which has a control state, and starts all the other actors.
Result<StorageRef> start_serving(const Settings& settings, Context context, LockedLogFolder locked);

}  // namespace regrow::node
