#pragma once

#include "common/config/daemon_flags.hpp"

namespace regrow {

class SettingsTracker;

// Until the process ends, tells the tracker of each change to the daemon's file. The file's disk may hang, so
// this has a thread of its own.
void watch_settings(const DaemonFlags& flags, SettingsTracker& tracker);

}  // namespace regrow
