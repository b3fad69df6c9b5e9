#pragma once

#include <string>
#include <vector>

namespace regrow {

// How a running daemon differs from what it would be after a restart. As WaitingSettings in common.capnp.
struct WaitingSettings {
  struct Change {
    std::string name;
    std::string in_effect;  // Both values are written as in TOML.
    std::string saved;
  };

  std::vector<Change> changes;
  std::string problem;  // Why the daemon would not start with its file as it is now. Empty if it would.
};

}  // namespace regrow
