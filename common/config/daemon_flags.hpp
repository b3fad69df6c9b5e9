#pragma once

#include <optional>
#include <string>
#include <vector>

namespace regrow {

struct DaemonFlags {
  std::string config;
  std::vector<std::string> assignments;
  bool takeover = false;
  bool dry_run = false;
  bool probe = false;
  // Set when the help, the version or a usage error has been printed, and there is nothing to run.
  std::optional<int> exit_status;
};

DaemonFlags parse_daemon_flags(int argc, char** argv, const char* name, const char* description);

}  // namespace regrow
