#pragma once

#include <functional>
#include <memory>

#include "common/config/settings.hpp"
#include "common/io/ports.hpp"
#include "common/telemetry/report.hpp"

namespace regrow {

class ActorRuntime;
class SettingsTracker;

// A daemon that has not stopped this long after it was asked to is ended as it is.
inline constexpr std::chrono::seconds kStopDeadline{10};

// A started daemon. It is destroyed before its runtime, and must then close its sockets and let go of its
// actors without doing any more work: under simulation, that is how a process is killed.
class Daemon {
 public:
  virtual ~Daemon() = default;

  // Begins a clean stop. `stopped` is called, from any thread, once the process may end.
  virtual void stop(std::function<void()> stopped) = 0;
  // Has its main actor call `reported`. Safe from any thread.
  virtual void report(const Reported& reported) { reported({}); }
  // To be told when the daemon's file changes. It lives as long as the daemon. Null if it has none.
  virtual SettingsTracker* settings_tracker() { return nullptr; }
};

// Recovers the daemon's files and returns once it listens.
using StartDaemon = Result<std::unique_ptr<Daemon>> (*)(const Settings&, Ports&, ActorRuntime&);

struct DaemonProgram {
  const char* name;
  const char* description;
  const char* section;  // Of its settings.
  const Settings::Service& (*service)(const Settings&);
  StartDaemon start;
  OpenBucket open_bucket = nullptr;
};

// The main function of a daemon: `NAME --config FILE`. Runs until SIGTERM or SIGINT. If it cannot start, its
// last line on standard error gives the reason, and it exits with 1.
int run_daemon(int argc, char** argv, const DaemonProgram& program);

}  // namespace regrow
