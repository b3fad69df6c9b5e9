#pragma once

#include "node/actors/messages.hpp"
#include "node/restart/restart.hpp"

namespace regrow::node {

// Starts the replay workers, each with its own sockets to both daemons, and the undo fetcher.
Status spawn_restore_actors(const Context& context, const Settings& settings, const Restarted& restarted,
                            Peers& peers);

}  // namespace regrow::node
