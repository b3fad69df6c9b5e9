#include "cluster/admin/daemons/local_cluster.hpp"
#include "cluster/admin/folder/addresses.hpp"
#include "cluster/client/deadline.hpp"
#include "cluster/terminal/console.hpp"
#include "cluster/terminal/progress.hpp"

namespace regrow::cli {
using namespace std::chrono_literals;
using client::Clock;
namespace {

constexpr client::Duration kStopTimeout = 120s;
constexpr client::Duration kLongestExit = 5s;

Status await_end(const ClusterPaths& paths, Role role, Process& daemon, client::Duration timeout) {
  constexpr client::Duration kStep = 100ms;
  const client::Instant deadline = client::deadline_after(Clock::now(), timeout);
  ProgressBar progress;
  client::Duration exiting{0};
  while (!daemon.wait(kStep)) {
    if (daemon.arguments().empty() && (exiting += kStep) >= kLongestExit) {
      note(
          "warning: {} has stopped, but the kernel holds on to it (pid {}), as it does while a disk hangs. "
          "It may not start again until that disk answers or is detached",
          program_name(role), daemon.pid());
      return {};
    }
    if (Clock::now() >= deadline) {
      return fail(Errc::timeout,
                  "{0} has not stopped yet; see {1}, and wait, or `kill -9 {2}`, which loses no commit",
                  program_name(role), paths.log_file(role).string(), daemon.pid());
    }
    progress.update("stopping " + program_name(role), 0, 0);
  }
  return {};
}

// All the nodes get the signal before any is waited for. So no standby is left to take over from the node
// that serves. Returns the number of nodes that ran.
Result<int> stop_nodes(const std::vector<ClusterPaths>& nodes, int signal, client::Duration timeout) {
  std::vector<std::pair<const ClusterPaths*, Process>> running;
  for (const ClusterPaths& node : nodes) {
    if (const std::optional<Process> daemon = node.find_daemon(Role::node))
      running.emplace_back(&node, *daemon);
  }
  for (auto& [node, daemon] : running) REGROW_TRY(daemon.signal(signal));
  for (auto& [node, daemon] : running) REGROW_TRY(await_end(*node, Role::node, daemon, timeout));
  for (const ClusterPaths& node : nodes) {
    try_remove(node.pid_file(Role::node));
    remove_socket(node, Role::node);
  }
  return static_cast<int>(running.size());
}

}  // namespace

Status stop_daemon(const ClusterPaths& paths, Role role, Process& daemon, int signal,
                   std::optional<client::Duration> timeout) {
  REGROW_TRY(daemon.signal(signal));
  return await_end(paths, role, daemon, timeout.value_or(kStopTimeout));
}

Status stop_node(const ClusterPaths& node) {
  REGROW_TRY(stop_nodes({node}, SIGTERM, kStopTimeout));
  return {};
}

Result<int> stop_cluster(const ClusterPaths& paths, int signal, std::optional<client::Duration> timeout,
                         const std::function<void()>& after_node) {
  REGROW_TRY(paths.require_cluster());
  const auto lock = lock_cluster(paths);
  REGROW_TRY(lock);
  // The nodes go first, so that the archiver is there for the last of the log.
  REGROW_LET(stopped, stop_nodes(paths.of_each_node(), signal, timeout.value_or(kStopTimeout)));
  if (after_node) after_node();
  for (const Role role : {Role::backupd, Role::archiver}) {
    if (std::optional<Process> daemon = paths.find_daemon(role)) {
      REGROW_TRY(stop_daemon(paths, role, *daemon, signal, timeout));
      ++stopped;
    }
    try_remove(paths.pid_file(role));
    remove_socket(paths, role);
  }
  return stopped;
}

}  // namespace regrow::cli
