#include "cluster/admin/daemons/readiness.hpp"

#include <algorithm>
#include <thread>

#include "cluster/admin/folder/addresses.hpp"
#include "cluster/admin/folder/free_ports.hpp"
#include "cluster/admin/peers/node_identity.hpp"
#include "cluster/client/deadline.hpp"
#include "cluster/terminal/console.hpp"
#include "cluster/terminal/progress.hpp"

namespace regrow::cli {
using namespace std::chrono_literals;
using client::Clock;
namespace {

constexpr client::Duration kStandbyWait = 2s;
constexpr client::Duration kRetryInterval = 2ms;

// Fails unless the daemon serves, or is a node that stands by. `cluster` has only that one node.
Status check_started(const Cluster& cluster, Role role, const client::Options& attempt) {
  // A client would try a closed port again only after a pause that is longer than a start takes.
  if (is_surely_down(address_of(cluster.settings, role)))
    return fail(Errc::unavailable, "it does not listen");
  if (role == Role::node) {
    REGROW_LET(node, client::ask_identity(cluster.settings.node.address, attempt));
    if (!node.serves && node.runs_from(attempt.home)) return {};
  }
  return cluster.probe(role, attempt);
}

}  // namespace

Result<bool> await_service(const Cluster& cluster, Role role, Process& daemon, client::Duration timeout) {
  client::Options attempt = cluster.client_options();
  attempt.timeout = 2s;
  attempt.connect_timeout = 250ms;
  // Another node may answer at the address, while this one is about to find it taken.
  attempt.home = cluster.paths.folder();
  REGROW_TRY(parse_address(address_of(cluster.settings, role)));
  const client::Instant deadline = client::deadline_after(Clock::now(), cluster.timeout.value_or(timeout));
  ProgressBar progress;
  while (true) {
    const Status answered = check_started(cluster, role, attempt);
    if (!daemon.running()) return false;
    if (answered) return true;
    for (const Errc lasting : {Errc::denied, Errc::invalid_argument, Errc::wrong_identity}) {
      if (answered.error().code == lasting) return Failure(answered.error());
    }
    if (Clock::now() >= deadline) {
      return fail(Errc::timeout, "{} (pid {}) runs but does not serve: {}; see {}", program_name(role),
                  daemon.pid(), answered.error().message, cluster.paths.log_file(role).string());
    }
    progress.update("waiting for " + program_name(role), 0, 0);
    daemon.wait(kRetryInterval);
  }
}

Status await_protection(const Cluster& cluster, client::Duration most) {
  REGROW_LET(node, cluster.connect());
  const client::Instant deadline = Clock::now() + most;
  while (true) {
    REGROW_LET(status, node.status());
    if (status.is_protected) return {};
    if (Clock::now() >= deadline || status.restore.state == client::RestoreState::waiting) {
      note("warning: the cluster serves, but is not protected yet");
      for (const std::string& warning : status.warnings) note("warning: {}", warning);
      return {};
    }
    std::this_thread::sleep_for(kRetryInterval);
  }
}

void await_standbys(const Cluster& cluster) {
  const auto wanted = std::ssize(cluster.local_nodes()) - 1;
  if (wanted == 0 || cluster.settings.node.durability == Durability::local) return;
  Result<client::Client> node = cluster.connect();
  for (const client::Instant deadline = Clock::now() + kStandbyWait; node && Clock::now() < deadline;
       std::this_thread::sleep_for(kRetryInterval)) {
    const Result<client::NodeStatus> status = node->status();
    if (!status || std::ranges::count(status->standbys, true, &client::StandbyStatus::is_up) >= wanted)
      return;
  }
}

}  // namespace regrow::cli
