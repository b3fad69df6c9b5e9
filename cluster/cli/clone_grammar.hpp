#pragma once

#include <functional>

#include "cluster/cli/commands.hpp"

namespace CLI {  // NOLINT(readability-identifier-naming): the library's name.
class App;
}

namespace regrow::cli {

// What the command line lends to commands whose grammar is in another file.
struct Grammar {
  using ClusterAction = std::function<Outcome(const Cluster&)>;

  CLI::App& program;
  std::function<CLI::App&(CLI::App& parent, const char* name, const char* summary, const char* examples,
                          std::function<Outcome()> action)>
      add_command;
  // These two are for an action, once the arguments are parsed.
  std::function<Outcome(const ClusterAction&)> on_cluster;
  std::function<std::optional<client::Duration>()> timeout;
};

// mark, history, clone and recover.
void add_clone_commands(const Grammar& grammar);

}  // namespace regrow::cli
