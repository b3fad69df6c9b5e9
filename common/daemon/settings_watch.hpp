#pragma once

#include "common/config/daemon_flags.hpp"

namespace regrow {

class SettingsTracker;

// Until the process ends, tells the tracker of each change to the daemon's settings file. The watch has a
// thread of its own, because the file's disk may hang.
void watch_settings(const DaemonFlags& flags, SettingsTracker& tracker);

}  // namespace regrow
