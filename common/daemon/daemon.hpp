#pragma once

#include <functional>
#include <memory>

#include "common/config/settings.hpp"
#include "common/io/ports.hpp"
#include "common/telemetry/report.hpp"

namespace regrow {

class ActorRuntime;
class SettingsTracker;

// A daemon that has not stopped this long after it was asked to is ended at once, as by a crash.
inline constexpr std::chrono::seconds kStopDeadline{10};

// The message by which a daemon's main actor is asked for a clean stop: see Daemon::stop.
struct Stop {
  std::function<void()> stopped;
};

// A started daemon, as run_daemon or the simulator sees it. The daemon is destroyed before its runtime. The
// destructor must close the sockets and let go of the actors without doing any more work, because that is how
// the simulator kills a process.
class Daemon {
 public:
  virtual ~Daemon() = default;

  // Begins a clean stop. `stopped` is called, from any thread, once the process may end.
  virtual void stop(std::function<void()> stopped) = 0;
  // Has the main actor call `reported`. Safe from any thread.
  virtual void report(const Reported& reported) { reported({}); }
  // The tracker to tell when the daemon's settings file changes, or null. It lives as long as the daemon.
  virtual SettingsTracker* settings_tracker() { return nullptr; }
};

// Recovers the daemon's files and returns once the daemon listens.
using StartDaemon = Result<std::unique_ptr<Daemon>> (*)(const Settings&, Ports&, ActorRuntime&);

struct DaemonProgram {
  const char* name;
  const char* description;
  std::string_view section;  // The daemon's section of the settings: "node", "archiver" or "backup".
  StartDaemon start;
  OpenBucket open_bucket = nullptr;  // Null for a daemon that uses no bucket.
};

// The main function of a daemon: `NAME --config FILE`. Runs until SIGTERM or SIGINT. If the daemon cannot
// start, the last line on standard error gives the reason, and the exit status is 1.
int run_daemon(int argc, char** argv, const DaemonProgram& program);

}  // namespace regrow
