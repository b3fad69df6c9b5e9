#pragma once

#include <optional>
#include <string>
#include <vector>

namespace regrow {

// The exit status of --uses-bucket if the folder uses none. No failure has this status, so a failure is never
// taken for that answer.
inline constexpr int kUsesNoBucket = 3;

// A daemon's command line.
struct DaemonFlags {
  std::string config;
  std::vector<std::string> assignments;
  bool takeover = false;
  bool dry_run = false;
  bool probe = false;
  bool uses_bucket = false;
  // Set when the help, the version or a usage error has been printed, and there is nothing to run.
  std::optional<int> exit_status;
};

DaemonFlags parse_daemon_flags(int argc, char** argv, const char* name, const char* description);

}  // namespace regrow
