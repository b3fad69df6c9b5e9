#include "cluster/admin/daemons/cluster_status.hpp"

#include <algorithm>
#include <future>
#include <thread>

#include "cluster/admin/daemons/absent_daemon.hpp"
#include "cluster/admin/daemons/inventory.hpp"
#include "cluster/admin/daemons/standbys.hpp"
#include "cluster/admin/peers/node_identity.hpp"
#include "common/config/bucket_url.hpp"
#include "common/config/settings_tracker.hpp"

namespace regrow::cli {
namespace {

// A daemon needs a moment to notice that its file has changed, and the status should not lag behind that.
void let_daemons_read(const std::filesystem::path& config) {
  constexpr auto kMoment = 3 * kSettingsPollInterval;
  std::error_code error;
  const std::filesystem::file_time_type saved = std::filesystem::last_write_time(config, error);
  const auto now = std::chrono::file_clock::now();
  if (!error && saved <= now) std::this_thread::sleep_for(saved + kMoment - now);
}

void add_waiting_settings(ClusterStatus& status, Role role, const WaitingSettings& waiting) {
  for (const WaitingSettings::Change& change : waiting.changes)
    status.waiting_settings.emplace_back(role, change);
  if (waiting.problem.empty()) return;
  status.problems.push_back(
      {.what = fmt::format("{} would not start again: {}", program_name(role), waiting.problem),
       .fix = "mend the file on its host"});
}

// An absent daemon is listed first, since it causes other problems. If the node reports the same absence, the
// two are merged: only the node knows how clients are affected.
void add_absence(ClusterStatus& status, Problem absence) {
  const auto same = std::ranges::find(status.problems, absence.kind, &Problem::kind);
  if (absence.kind != Problem::Kind::other && same != status.problems.end()) {
    absence.clients = same->clients;
    status.problems.erase(same);
  }
  status.problems.insert(status.node ? status.problems.begin() : status.problems.end(), std::move(absence));
}

// `status` has the other two daemons' parts already. Nothing counts as uploaded unless backupd says so.
ClusterStatus::Store store_status(const Cluster& cluster, const client::ArchiveStatus& archive,
                                  const ClusterStatus& status) {
  if (!archive.bucket) return {.is_encrypted = archive.is_encrypted};
  ClusterStatus::Store store{.url = archive.bucket->url,
                             .is_encrypted = archive.is_encrypted,
                             .lag_ms = archive.bucket->lag_ms,
                             .pending_bytes = archive.bucket->pending_bytes};
  Result<client::BackupClient> daemons = client::BackupClient::open(
      cluster.settings.backup.address, cluster.settings.archiver.address, cluster.probe_options());
  if (daemons && status.backups) {
    store.backups_pending = std::ranges::count(*status.backups, false, &client::BackupInfo::is_in_bucket);
    const Result<backupd::Coverage> coverage = daemons->coverage(archive.identity.database);
    if (coverage) store.uploaded_lsn = coverage->uploaded_lsn;
    if (!coverage) store.unknown_because = coverage.error();
  }
  const Lsn node_lsn = status.node ? status.node->durable_lsn : Lsn{};
  store.lag_bytes = std::max({node_lsn, archive.durable_lsn, store.uploaded_lsn}) - store.uploaded_lsn;
  return store;
}

// Says why the standbys that are up do not take over.
void add_waiting_standbys(const Cluster& cluster, ClusterStatus& status) {
  for (const client::StandbyStatus& standby : status.standbys) {
    if (!standby.is_up) continue;
    const Result<client::NodeIdentity> node = client::ask_identity(standby.address, cluster.probe_options());
    if (!node || node->why_not_serving.empty()) continue;
    status.problems.push_back(
        {.what = fmt::format("the standby {} has not taken over: {}", standby.name, node->why_not_serving)});
  }
}

// `status` has the three daemons' parts already.
void add_standbys(const Cluster& cluster, ClusterStatus& status) {
  status.standbys = list_standbys(cluster, status.node ? &*status.node : nullptr);
  if (!status.node) {
    add_waiting_standbys(cluster, status);
    return status.survival_gaps.push_back("no node serves");
  }
  status.survival_gaps = status.node->survival_gaps;
  // This command may have met a fault that the node has not noticed yet.
  if (status.survival_gaps.empty() && !status.is_protected())
    status.survival_gaps.emplace_back("the data is not protected");
  if (status.survival_gaps.empty() && std::ranges::none_of(status.standbys, &client::StandbyStatus::is_up))
    status.survival_gaps.emplace_back("no standby is up");
  if (status.node->lease.state == client::LeaseState::off) return;

  for (const client::StandbyStatus& standby : status.standbys) {
    if (standby.is_up) continue;
    const bool is_first = standby.name == cluster.settings.node.name;
    const ClusterPaths own = cluster.paths.of_standby(is_first ? "" : standby.name);
    std::string fix = "start it on its host; if it runs, its log says which daemon it cannot reach";
    if (check_node_name(standby.name) && is_present(own.log_file(Role::node))) {
      fix = own.find_daemon(Role::node) ? fmt::format("it runs, so it may be starting or held up; see {}",
                                                      own.log_file(Role::node).string())
                                        : fmt::format("run `regrow up {}`", own.location());
    }
    status.problems.push_back({.what = fmt::format("the standby {} is down", standby.name), .fix = fix});
  }
}

}  // namespace

ClusterStatus read_cluster_status(const Cluster& cluster) {
  let_daemons_read(cluster.paths.config());
  const client::Options options = cluster.probe_options();
  auto asking_archiver =
      std::async(std::launch::async, client::archiver_status, cluster.settings.archiver.address, options);
  auto asking_backupd =
      std::async(std::launch::async, client::backupd_status, cluster.settings.backup.address, options);

  ClusterStatus status;
  const auto warn = [&](Role role, const Error& error) {
    if (error.code == Errc::denied || error.code == Errc::busy) status.refusing.insert(role);
    add_absence(status, absent_daemon(cluster, role, error));
  };

  if (Result<client::NodeStatus> node = cluster.node_status()) {
    status.problems = node->problems;
    add_waiting_settings(status, Role::node, node->settings);
    status.node = std::move(*node);
  } else {
    warn(Role::node, node.error());
  }

  const auto archives = asking_archiver.get();
  auto backupd = asking_backupd.get();
  const HeldDatabases held = held_databases(archives.value_or(std::vector<client::ArchiveStatus>()),
                                            backupd ? backupd->backups : std::vector<client::BackupInfo>());
  const Result<DatabaseId> database =
      status.node ? status.node->identity.database : choose_database(cluster.named_database(), held);

  std::optional<client::ArchiveStatus> ours;
  if (archives) {
    ClusterStatus::Archive& sum = status.archive.emplace(ClusterStatus::Archive{});
    std::uint64_t archived = status.node ? status.node->archived_lsn.value : 0;
    for (const client::ArchiveStatus& archive : *archives) {
      if (database != archive.identity.database) continue;
      ours = archive;
      sum.runs += archive.runs;
      sum.run_bytes += archive.run_bytes;
      archived = std::max(archived, archive.durable_lsn.value);
      for (const std::string& warning : archive.warnings) status.problems.push_back({warning});
    }
    if (!archives->empty()) add_waiting_settings(status, Role::archiver, archives->front().settings);
    if (status.node) sum.lag_bytes = std::max(status.node->durable_lsn.value, archived) - archived;
  } else {
    warn(Role::archiver, archives.error());
  }

  if (backupd) {
    add_waiting_settings(status, Role::backupd, backupd->settings);
    std::erase_if(backupd->backups,
                  [&](const client::BackupInfo& backup) { return database != backup.identity.database; });
    status.backups = std::move(backupd->backups);
  } else {
    warn(Role::backupd, backupd.error());
  }

  add_standbys(cluster, status);

  const auto is_local = [&](const auto& waiting) { return cluster.paths.has_running(waiting.first); };
  status.how_to_restart =
      is_present(cluster.paths.run_folder()) && std::ranges::all_of(status.waiting_settings, is_local)
          ? fmt::format("run `regrow down {0}`, then `regrow up {0}`", cluster.paths.location())
          : "restart each of those daemons on its host";

  if (ours) {
    status.store = store_status(cluster, *ours, status);
    if (const std::optional<Error>& cause = status.store.unknown_because) {
      status.problems.push_back(
          {.what = "backupd cannot say what the bucket would bring back: " + cause->message,
           .fix = "check that backupd reaches the archiver, and is as new as this command"});
    }
  } else if (const Result<BucketUrl> url = parse_bucket_url(cluster.settings.store.url)) {
    status.store = {.url = url->text(), .lag_bytes = status.node ? status.node->durable_lsn.value : 0};
  }
  return status;
}

}  // namespace regrow::cli
