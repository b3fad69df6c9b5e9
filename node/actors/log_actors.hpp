#pragma once

#include "node/actors/messages.hpp"
#include "node/restart/restart.hpp"

namespace regrow::node {

// Starts the log writer with its shipper, the log readers, and the actor that saves checkpoints and trims the
// log.
Status spawn_log_actors(const Context& context, const Settings& settings, Restarted& restarted, Peers& peers);

}  // namespace regrow::node
