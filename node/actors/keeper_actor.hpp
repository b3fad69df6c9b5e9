#pragma once

#include "node/actors/messages.hpp"
#include "node/restore/device_keeper.hpp"

namespace regrow::node {

// Starts the actor that opens data files and probes folders. It first opens the device of the last run, and
// sends DeviceOpened.
KeeperRef spawn_keeper(const Context& context, DeviceKeeper keeper);

}  // namespace regrow::node
