#include "cluster/chaos/target_cluster.hpp"

#include <fmt/format.h>

#include <csignal>
#include <thread>

#include "cluster/admin/daemons/standbys.hpp"
#include "cluster/admin/daemons/tasks.hpp"
#include "cluster/admin/folder/configuration.hpp"
#include "cluster/admin/folder/free_ports.hpp"
#include "cluster/client/deadline.hpp"

namespace regrow::chaos {
using namespace std::chrono_literals;
using client::NodeStatus;
namespace {

constexpr client::Duration kPollInterval = 10ms;
constexpr std::uint64_t kLogBetweenBackups = 48 * kMiB;

std::string assignment_of(Durability durability) {
  return durability == Durability::remote ? "node.durability=remote" : "node.durability=local";
}

std::string summary(const Result<NodeStatus>& status) {
  if (!status) return status.error().message;
  return fmt::format("its data file is {}, with {} of {} segments restored, and its warnings are [{}]",
                     status->data_file.empty() ? "missing" : status->data_file, status->restore.segments_done,
                     status->restore.segments_total, fmt::join(status->warnings, "; "));
}

}  // namespace

TargetCluster::~TargetCluster() {
  // Stop the clients first: a commit whose answer the kill cut off would wait until its deadline to be
  // settled.
  if (workload_) workload_->stop_within(std::chrono::seconds(2));
  static_cast<void>(cli::stop_cluster(paths_, SIGKILL));
}

Status TargetCluster::begin(std::uint64_t seed, Durability durability) {
  std::vector<std::string> assignments{assignment_of(durability)};
  if (!shape_.has_default_settings)
    assignments.insert(assignments.end(), {"node.buffer_pool=16MiB", "archiver.run_size=8MiB"});
  REGROW_TRY(adopt(cli::start_cluster(paths_, {.assignments = assignments, .timeout = patience()})));
  REGROW_LET(node, client::Client::connect(
                       settings().node.address,
                       {.timeout = 2s, .connect_timeout = 1s, .standbys_file = paths_.standbys_file()}));
  node_ = node;
  REGROW_TRY(
      cli::load_workload(*cluster_, {.warehouses = shape_.warehouses, .seed = seed, .stop = &interrupted_}));
  workload_.emplace(settings().node.address, paths_.standbys_file(), ledger(), shape_.clients, seed);
  return await_health();
}

Result<Verdict> TargetCluster::verify() {
  REGROW_TRY(workload_->finish());
  REGROW_LET(pages, cli::check_pages(*cluster_));
  REGROW_LET(rows, cli::check_workload(*cluster_, ledger(), &interrupted_));
  return Verdict{pages.pages, rows.ledger_commits, rows.ledger_missing,
                 cli::problem_lines(pages) + cli::problem_lines(rows)};
}

Status TargetCluster::adopt(Result<cli::Cluster> started) {
  REGROW_TRY(started);
  cluster_ = std::move(*started);
  for (const Role role : cli::kRoles) {
    const std::optional<cli::Process> daemon = paths_.find_daemon(role);
    if (!daemon) return fail(Errc::internal, "{} ended just after it started", cli::program_name(role));
    daemons_.insert_or_assign(role, *daemon);
  }
  for (auto& [name, standby] : standbys_) {
    if (!standby) REGROW_TRY(adopt_standby(name));
  }
  return {};
}

Status TargetCluster::adopt_standby(const std::string& name) {
  standbys_[name] = paths_.of_standby(name).find_daemon(Role::node);
  if (!standbys_[name]) return fail(Errc::internal, "the standby {} ended just after it started", name);
  return {};
}

Status TargetCluster::signal(Role role, int number) {
  REGROW_TRY(check_alive());
  return daemons_.at(role).signal(number);
}

Status TargetCluster::kill(Role role) {
  REGROW_TRY(signal(role, SIGKILL));
  if (!daemons_.extract(role).mapped().wait(patience()))
    return fail(Errc::timeout, "{} outlives SIGKILL", cli::program_name(role));
  return {};
}

Status TargetCluster::kill_standby(const std::string& name) {
  REGROW_TRY(check_alive());
  cli::Process standby = std::exchange(standbys_.at(name), std::nullopt).value();
  REGROW_TRY(standby.signal(SIGKILL));
  if (!standby.wait(patience())) return fail(Errc::timeout, "the standby {} outlives SIGKILL", name);
  return {};
}

Status TargetCluster::restart(cli::Takeover takeover) {
  // A daemon that crashed by itself must not be started again unnoticed.
  REGROW_TRY(check_alive());
  return adopt(
      cli::start_cluster(paths_, {.timeout = patience(), .takeover = takeover, .await_protection = false}));
}

Status TargetCluster::set_durability(Durability durability) {
  REGROW_TRY(cli::change_settings(*cluster_, {assignment_of(durability)}));
  cluster_->settings.node.durability = durability;
  return {};
}

Status TargetCluster::go_remote() {
  REGROW_TRY(set_durability(Durability::remote));
  REGROW_TRY(await_commits());
  REGROW_LET(before, status());
  REGROW_TRY(await("the log is archived",
                   [&](const NodeStatus& node) { return node.archived_lsn >= before.durable_lsn; }));
  return {};
}

Status TargetCluster::add_standby(const std::string& name, const std::vector<std::string>& assignments,
                                  const std::vector<std::string>& environment) {
  REGROW_LET(listed, cli::add_standby(*cluster_, name, ""));
  REGROW_TRY(adopt_standby(name));
  if (assignments.empty() && environment.empty()) return {};

  // A cluster's folder has no place for one node's settings, so they go on the standby's command line.
  const cli::ClusterPaths own = paths_.of_standby(name);
  std::vector<std::string> command = standbys_[name].value().arguments();
  for (const std::string& assignment : assignments) command.push_back("--set=" + assignment);
  command.insert(command.begin(), environment.begin(), environment.end());
  command.insert(command.begin(), "/usr/bin/env");
  REGROW_TRY(cli::stop_node(own));
  const std::filesystem::path log = own.log_file(Role::node);
  REGROW_LET(started, cli::Process::spawn(command, {.output = log, .errors = log}));
  standbys_[name] = started;
  // For a while, the status may still count on the process that was stopped.
  return await_event("the standby listens again", [&] { return !cli::is_surely_down(listed.address); });
}

Status TargetCluster::drop_standbys() {
  REGROW_TRY(check_alive());
  for (const auto& [name, standby] : std::exchange(standbys_, {}))
    REGROW_TRY(cli::drop_standby(*cluster_, name));
  return {};
}

// A restore takes longer with more data.
std::chrono::seconds TargetCluster::patience() const { return 55s + 5s * shape_.warehouses; }

Status TargetCluster::check_alive() {
  if (interrupted_) return fail(Errc::unavailable, "interrupted");
  for (auto& [role, daemon] : daemons_) {
    if (daemon.running()) continue;
    return fail(Errc::internal, "{} ended by itself, with status {}", cli::program_name(role),
                daemon.exit_status().value_or(0));
  }
  for (auto& [name, standby] : standbys_) {
    if (!standby || standby->running()) continue;
    return fail(Errc::internal, "the standby {} ended by itself, with status {}", name,
                standby->exit_status().value_or(0));
  }
  if (!workload_->has_ended()) return {};
  REGROW_TRY(workload_->finish());
  return fail(Errc::internal, "the workload ended by itself");
}

Status TargetCluster::await_event(std::string_view what, const std::function<bool()>& has_happened) {
  const client::Instant deadline = client::Clock::now() + patience();
  while (true) {
    REGROW_TRY(check_alive());
    if (has_happened()) return {};
    if (client::Clock::now() >= deadline)
      return fail(Errc::timeout, "gave up after waiting {} s until {}", patience().count(), what);
    std::this_thread::sleep_for(kPollInterval);
  }
}

Result<NodeStatus> TargetCluster::await(std::string_view what, const Condition& condition) {
  Result<NodeStatus> status;
  const Status met = await_event(what, [&] {
    status = node_->status();
    return status && condition(*status);
  });
  if (met) return status;
  if (met.error().code != Errc::timeout) return Failure(met.error());
  return fail(Errc::timeout, "{}; of the node: {}", met.error().message, summary(status));
}

Result<NodeStatus> TargetCluster::status() {
  return await("the node answers", [](const NodeStatus&) { return true; });
}

Status TargetCluster::await_commits() {
  // Wait for two intervals, because the current interval may count commits from before this call.
  const std::uint64_t target = workload_->good_intervals() + 2;
  REGROW_TRY(
      await("transactions commit", [&](const NodeStatus&) { return workload_->good_intervals() >= target; }));
  return {};
}

Result<NodeStatus> TargetCluster::await_restored(const std::string& lost_file) {
  return await("the restore finishes", [&](const NodeStatus& node) {
    return node.restore.state == client::RestoreState::idle && !node.data_file.empty() &&
           node.data_file != lost_file;
  });
}

std::optional<client::BackupInfo> TargetCluster::usable_backup() const {
  const auto archives = client::archiver_status(settings().archiver.address, cluster_->client_options());
  const auto backups = client::list_backups(settings().backup.address, cluster_->client_options());
  if (!archives || archives->empty() || !backups || backups->empty()) return std::nullopt;
  if (backups->back().min_lsn < archives->front().start_lsn) return std::nullopt;
  return backups->back();
}

Status TargetCluster::await_health() {
  // The node may not have noticed yet that a daemon came back empty, so ask the archiver and backupd too.
  REGROW_TRY(await("the cluster is protected again", [this](const NodeStatus& node) {
    return node.is_protected && node.restore.state == client::RestoreState::idle && usable_backup();
  }));
  return await_commits();
}

Status TargetCluster::back_up_if_due() {
  REGROW_LET(node, status());
  const std::optional<client::BackupInfo> backup = usable_backup();
  if (!backup) return await_health();
  if (node.durable_lsn > backup->min_lsn + kLogBetweenBackups) REGROW_TRY(node_->create_backup(patience()));
  return {};
}

}  // namespace regrow::chaos
