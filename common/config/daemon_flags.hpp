#pragma once

#include <optional>
#include <string>
#include <vector>

namespace regrow {

// The exit status of --uses-bucket for no. It differs from those of a failure, so that none is taken for a
// no.
inline constexpr int kUsesNoBucket = 3;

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
