#pragma once

#include "node/actors/messages.hpp"
#include "node/restart/restart.hpp"

// Starts the node's actors. Each function is in the file of its actors, and node.cpp calls them all.
namespace regrow::node {

// The actor that owns the Engine. It hands out no work before it has been sent Begin.
StorageRef spawn_storage(const Context& context, const Settings& settings, const Restarted& restarted);

// The log writer with its shipper, the log readers, and the actor that saves checkpoints and trims the log.
// It also starts the lease actor.
Status spawn_log_actors(const Context& context, const Settings& settings, Restarted& restarted,
                        Outlets& outlets);

// Needs `outlets.control`. The actor begins at its first LeaseTimer.
Status spawn_lease_actor(const Context& context, const Settings& settings, const Restarted& restarted,
                         Outlets& outlets);

// The replay workers, each with its own sockets to both daemons, and the undo fetcher.
Status spawn_restore_actors(const Context& context, const Settings& settings, const Restarted& restarted,
                            Outlets& outlets);

// The actor that opens data files and probes folders. It first opens the device of the last run, and sends
// DeviceOpened.
DeviceOpenerRef spawn_device_opener(const Context& context, DeviceRegistry registry);

// The actor that looks up the free space and the disks of folders, and sends the storage actor a
// FolderReport.
FolderMonitorRef spawn_folder_monitor(const Context& context, const std::string& log_folder);

}  // namespace regrow::node
