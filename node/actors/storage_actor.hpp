#pragma once

#include "node/actors/messages.hpp"
#include "node/restart/restart.hpp"

namespace regrow::node {

// Starts the actor that owns the engine. It hands out no work before it has been sent Begin.
StorageRef spawn_storage(const Context& context, const Settings& settings, const Restarted& restarted);

}  // namespace regrow::node
