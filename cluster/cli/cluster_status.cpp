#include "cluster/cli/cluster_status.hpp"

#include <algorithm>
#include <future>

#include "cluster/cli/console.hpp"
#include "common/access.hpp"
#include "common/bucket_url.hpp"
#include "common/limits.hpp"

namespace regrow::cli {
using client::SegmentState;
namespace {

constexpr std::size_t kMapColumns = 64;

Result<client::NodeStatus> ask_node(const Cluster& cluster) {
  REGROW_LET(node, client::Client::connect(cluster.node_addresses(), cluster.probe_options()));
  return node.status();
}

std::string node_text(const client::NodeStatus& node) {
  std::string text = fmt::format("up, database {:016x}, epoch {}\n", node.identity.database.value,
                                 node.identity.epoch.value);
  text += fmt::format("  data     {}, {}{}\n", node.data_file.empty() ? "no file" : node.data_file,
                      format_bytes(std::uint64_t{node.page_count} * kPageBytes),
                      node.direct_io ? ", direct I/O" : "");
  text += fmt::format("  pages    {} scrubbed, {} repaired\n", format_count(node.pages_scrubbed),
                      format_count(node.pages_repaired));
  text += fmt::format("  pool     {}, {} dirty\n", format_bytes(std::uint64_t{node.pool_pages} * kPageBytes),
                      format_bytes(std::uint64_t{node.dirty_pages} * kPageBytes));
  text += fmt::format("  log      {} kept, durable to LSN {}, {} durability\n", format_bytes(node.log_bytes),
                      node.durable_lsn.value, node.remote_durability ? "remote" : "local");
  return text + fmt::format("  work     {} commits, {} deadlocks, {} transactions open",
                            format_count(node.commits), format_count(node.deadlocks), node.open_transactions);
}

std::string restore_text(const client::RestoreStatus& restore) {
  std::string text(state_name(restore.state));
  if (restore.state != client::RestoreState::idle) {
    text += fmt::format(", {} of {} segments", format_count(restore.segments_done),
                        format_count(restore.segments_total));
  }
  text += fmt::format(", {} misses served on demand, {} completed", format_count(restore.on_demand),
                      restore.completed);
  if (!restore.cause.empty()) text += fmt::format("\n  cause    {}", restore.cause);
  if (restore.state == client::RestoreState::running) {
    text += fmt::format("\n  map      {}\n           {}", segment_map_text(restore.segment_map, kMapColumns),
                        kSegmentLegend);
  }
  return text;
}

std::string archive_text(const ClusterStatus::Archive& archive) {
  return fmt::format("up, {} behind, {} runs in {}", format_bytes(archive.lag_bytes), archive.runs,
                     format_bytes(archive.run_bytes));
}

std::string backups_text(const std::vector<client::BackupInfo>& backups) {
  if (backups.empty()) return "up, no backups";
  return fmt::format("up, {} backup{}, the newest from {}", backups.size(), backups.size() == 1 ? "" : "s",
                     format_time(backups.back().unix_ms));
}

std::string store_text(const ClusterStatus& status) {
  const ClusterStatus::Store& store = status.store;
  if (store.url.empty()) return "folders, encrypted";
  if (!status.archive) return store.url;
  std::string text =
      fmt::format("{}, {}\n  uploaded ", store.url, store.is_encrypted ? "encrypted" : "not encrypted");
  if (store.uploaded_lsn == Lsn{}) {
    text += status.backups ? "nothing yet from which a cluster could come back" : "unknown without backupd";
  } else {
    text += fmt::format("to LSN {}, {} and {:.1f} s behind", store.uploaded_lsn.value,
                        format_bytes(store.lag_bytes), static_cast<double>(store.lag_ms) / 1000);
  }
  if (store.pending_bytes == 0 && store.backups_pending == 0) return text;
  return text + fmt::format("\n  waiting  {} of archive, {} backup{}", format_bytes(store.pending_bytes),
                            store.backups_pending, store.backups_pending == 1 ? "" : "s");
}

}  // namespace

ClusterStatus::Store store_status(const client::ArchiveStatus& archive,
                                  const std::vector<client::BackupInfo>& backups, Lsn node_lsn) {
  if (!archive.bucket) return {.is_encrypted = archive.is_encrypted};
  ClusterStatus::Store store{.url = archive.bucket->url,
                             .is_encrypted = archive.is_encrypted,
                             .lag_ms = archive.bucket->lag_ms,
                             .pending_bytes = archive.bucket->pending_bytes};
  for (const client::BackupInfo& backup : backups) {
    if (backup.identity.database != archive.identity.database) continue;
    if (!backup.is_in_bucket) ++store.backups_pending;
    if (backup.is_in_bucket && backup.min_lsn >= archive.start_lsn)
      store.uploaded_lsn = archive.bucket->uploaded_lsn;
  }
  // A takeover refuses a backup that is ahead of the log.
  const auto is_ahead = [&](const client::BackupInfo& backup) {
    return backup.is_in_bucket && backup.identity.database == archive.identity.database &&
           backup.end_lsn > store.uploaded_lsn;
  };
  if (std::any_of(backups.begin(), backups.end(), is_ahead)) store.uploaded_lsn = {};
  store.lag_bytes = std::max({node_lsn, archive.durable_lsn, store.uploaded_lsn}) - store.uploaded_lsn;
  return store;
}

ClusterStatus read_cluster_status(const Cluster& cluster) {
  const client::Options options = cluster.probe_options();
  auto asking_archiver =
      std::async(std::launch::async, client::archiver_status, cluster.settings.archiver.address, options);
  auto asking_backupd =
      std::async(std::launch::async, client::list_backups, cluster.settings.backup.address, options);

  ClusterStatus status;
  const auto warn = [&](Role role, const Error& error) {
    if (error.code == Errc::denied || error.code == Errc::busy) status.refusing.insert(role);
    status.warnings.push_back(cluster.with_advice(error).message);
  };
  const auto is_ours = [&](Identity identity, const Origin& origin) {
    if (status.node) return identity.database == status.node->identity.database;
    const Result<DatabaseId> named = parse_database_id(cluster.settings.node.database);
    return named ? identity.database == *named : origin.parent == DatabaseId{};
  };

  if (Result<client::NodeStatus> node = ask_node(cluster)) {
    status.warnings = node->warnings;
    status.node = std::move(*node);
  } else {
    warn(Role::node, node.error());
  }

  std::optional<client::ArchiveStatus> ours;
  if (const auto archives = asking_archiver.get()) {
    ClusterStatus::Archive& sum = status.archive.emplace(ClusterStatus::Archive{});
    std::uint64_t archived = status.node ? status.node->archived_lsn.value : 0;
    for (const client::ArchiveStatus& archive : *archives) {
      if (!is_ours(archive.identity, archive.origin)) continue;
      ours = archive;
      sum.runs += archive.runs;
      sum.run_bytes += archive.run_bytes;
      archived = std::max(archived, archive.durable_lsn.value);
      status.warnings.insert(status.warnings.end(), archive.warnings.begin(), archive.warnings.end());
    }
    if (status.node) sum.lag_bytes = std::max(status.node->durable_lsn.value, archived) - archived;
  } else {
    warn(Role::archiver, archives.error());
  }

  if (auto backups = asking_backupd.get()) {
    std::erase_if(*backups,
                  [&](const client::BackupInfo& backup) { return !is_ours(backup.identity, backup.origin); });
    status.backups = std::move(*backups);
  } else {
    warn(Role::backupd, backups.error());
  }

  const Lsn node_lsn = status.node ? status.node->durable_lsn : Lsn{};
  if (ours) {
    status.store = store_status(*ours, status.backups.value_or(std::vector<client::BackupInfo>()), node_lsn);
  } else if (const Result<BucketUrl> url = parse_bucket_url(cluster.settings.store.url)) {
    status.store = {.url = url->text(), .lag_bytes = node_lsn.value};
  }
  return status;
}

std::string status_text(const ClusterStatus& status) {
  const auto absent = [&](Role role) {
    return status.refusing.contains(role) ? "refuses this client" : "DOWN";
  };
  const char* const otherwise = status.refusing.empty() ? "NO" : "unknown";
  std::string text = fmt::format("protected  {}\n", status.is_protected() ? "yes" : otherwise);
  text += fmt::format("node       {}\n", status.node ? node_text(*status.node) : absent(Role::node));
  if (status.node) text += fmt::format("restore    {}\n", restore_text(status.node->restore));
  text +=
      fmt::format("archiver   {}\n", status.archive ? archive_text(*status.archive) : absent(Role::archiver));
  text +=
      fmt::format("backupd    {}\n", status.backups ? backups_text(*status.backups) : absent(Role::backupd));
  if (!status.store.url.empty() || status.store.is_encrypted)
    text += fmt::format("store      {}\n", store_text(status));
  for (const std::string& warning : status.warnings)
    text += fmt::format("warning    {}\n", one_line(warning));
  return text;
}

std::string_view state_name(client::RestoreState state) {
  constexpr std::array kNames{"idle", "running", "waiting"};
  return kNames.at(static_cast<std::size_t>(state));
}

std::vector<SegmentState> scale_segment_map(const std::vector<SegmentState>& map, std::size_t cells) {
  std::vector<SegmentState> scaled(cells, SegmentState::missing);
  for (std::size_t cell = 0; cell < cells && !map.empty(); ++cell)
    scaled[cell] = map[cell * map.size() / cells];
  return scaled;
}

std::string segment_map_text(const std::vector<SegmentState>& map, std::size_t cells) {
  constexpr std::string_view kMarks = ".~=#";
  std::string text;
  for (const SegmentState state : scale_segment_map(map, cells))
    text += kMarks.at(static_cast<std::size_t>(state));
  return text;
}

}  // namespace regrow::cli
