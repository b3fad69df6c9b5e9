#pragma once

#include <functional>

#include "cluster/admin/folder/cluster.hpp"
#include "cluster/terminal/exit.hpp"

namespace regrow::cli {

// The clone from which `export` or `recover` reads a table that no client writes. Without `at` and `from`, it
// is a temporary clone with every commit that was acknowledged before.
struct CloneChoice {
  std::optional<std::string> at;
  std::optional<std::string> from;  // A clone's folder, instead of `at`.
  std::string folder;               // Where to make a temporary clone's folder. Empty for $TMPDIR.
};

// Calls `read` with a clone that serves. A temporary one is dropped afterwards, also after kill -9; while
// it exists, signals are caught as by catch_interrupts. `command` names its folder, and `table` is for
// messages.
Outcome read_still_clone(const Cluster& cluster, const CloneChoice& source, std::string_view command,
                         std::string_view table, const std::function<Outcome(const Cluster& clone)>& read);

}  // namespace regrow::cli
