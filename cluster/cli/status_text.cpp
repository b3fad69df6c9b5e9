#include "cluster/cli/status_text.hpp"

#include <fmt/format.h>

#include "cluster/terminal/console.hpp"
#include "common/base/limits.hpp"
#include "common/telemetry/utc_text.hpp"

namespace regrow::cli {
using client::SegmentState;
namespace {

constexpr std::size_t kMapColumns = 64;

// " at 2027-01-02 03:14 UTC", or nothing for 0.
std::string at_time(std::int64_t unix_ms) {
  if (unix_ms == 0) return "";
  return " at " + utc_text(std::chrono::system_clock::time_point(std::chrono::milliseconds(unix_ms)));
}

std::string problem_text(const Problem& problem) {
  std::string text = fmt::format("warning    {}\n", one_line(problem.what));
  if (!problem.clients.empty()) text += fmt::format("  clients  {}\n", one_line(problem.clients));
  if (!problem.fix.empty()) text += fmt::format("  fix      {}\n", one_line(problem.fix));
  return text;
}

std::string waiting_text(const ClusterStatus& status) {
  std::string text;
  for (const auto& [role, change] : status.waiting_settings) {
    text += fmt::format("setting    {} = {} waits for a restart of {}, which runs with {}\n",
                        one_line(change.name), one_line(change.saved), program_name(role),
                        one_line(change.in_effect));
  }
  return text.empty() ? text : text + fmt::format("  fix      {}\n", one_line(status.how_to_restart));
}

std::string protection_text(const ClusterStatus& status) {
  if (!status.is_protected()) return status.refusing.empty() ? "NO" : "unknown";
  if (status.node->disk_sharers.empty()) return "yes";
  return one_line(
      fmt::format("yes, but only against losing the data file: a failure of its disk would also take {}",
                  fmt::join(status.node->disk_sharers, ", ")));
}

std::string failover_text(const ClusterStatus& status) {
  if (status.survives_next_failure()) return "ready: any one process, disk or host may be lost";
  return one_line(fmt::format("not ready: {}", fmt::join(status.survival_gaps, "; ")));
}

std::string lease_text(const client::LeaseStatus& lease) {
  if (lease.state == client::LeaseState::off) return "off";
  if (lease.state == client::LeaseState::lapsed) return "LAPSED, so answers wait";
  return "held, of " + format_duration(client::Duration(lease.length_ms));
}

std::string standbys_text(const std::vector<client::StandbyStatus>& standbys) {
  std::string text;
  for (const client::StandbyStatus& standby : standbys)
    text += fmt::format("{}{} {}", text.empty() ? "" : ", ", one_line(standby.name),
                        standby.is_up ? "up" : "DOWN");
  return text;
}

std::string node_text(const client::NodeStatus& node) {
  std::string text = fmt::format("up, database {:016x}, epoch {}\n", node.identity.database.value,
                                 node.identity.epoch.value);
  if (!node.name.empty()) text += fmt::format("  name     {}\n", one_line(node.name));
  text += fmt::format("  lease    {}\n", lease_text(node.lease));
  text += fmt::format("  data     {}, {}{}\n", node.data_file.empty() ? "no file" : node.data_file,
                      format_bytes(std::uint64_t{node.page_count} * kPageBytes),
                      node.direct_io ? ", direct I/O" : "");
  text += fmt::format("  pages    {} scrubbed, {} repaired{}\n", format_count(node.pages_scrubbed),
                      format_count(node.pages_repaired),
                      node.last_repair_unix_ms == 0 ? "" : ", the last" + at_time(node.last_repair_unix_ms));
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
  if (!restore.cause.empty())
    text += fmt::format("\n  cause    {}{}", one_line(restore.cause), at_time(restore.cause_unix_ms));
  if (restore.state == client::RestoreState::running) {
    text += fmt::format("\n  map      {}\n           {}", segment_map_text(restore.segment_map, kMapColumns),
                        kSegmentLegend);
  }
  return text;
}

// Only the node knows how far behind the archive is.
std::string archive_text(const ClusterStatus::Archive& archive, bool has_node) {
  return fmt::format("up, {}{} runs in {}", has_node ? format_bytes(archive.lag_bytes) + " behind, " : "",
                     archive.runs, format_bytes(archive.run_bytes));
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
  if (store.unknown_because) {
    text += "unknown";
  } else if (store.uploaded_lsn == Lsn{}) {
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

std::string status_text(const ClusterStatus& status) {
  const auto absent = [&](Role role) {
    return status.refusing.contains(role) ? "refuses this client" : "DOWN";
  };
  // Problems come first, except a shared disk: that is a lasting state, which the line about protection
  // names.
  std::string text;
  std::string ending;
  for (const Problem& problem : status.problems)
    (problem.kind == Problem::Kind::shared_disk ? ending : text) += problem_text(problem);
  text += waiting_text(status);
  text += fmt::format("protected  {}\n", protection_text(status));
  if (status.node) text += fmt::format("failover   {}\n", failover_text(status));
  text += fmt::format("node       {}\n", status.node ? node_text(*status.node) : absent(Role::node));
  if (!status.standbys.empty()) text += fmt::format("standbys   {}\n", standbys_text(status.standbys));
  if (status.node) text += fmt::format("restore    {}\n", restore_text(status.node->restore));
  text +=
      fmt::format("archiver   {}\n", status.archive ? archive_text(*status.archive, status.node.has_value())
                                                    : absent(Role::archiver));
  text +=
      fmt::format("backupd    {}\n", status.backups ? backups_text(*status.backups) : absent(Role::backupd));
  if (status.node && status.node->stand_in.is_active) {
    text += fmt::format("  stand-in holds {} of log that the archiver lacks\n",
                        format_bytes(status.node->stand_in.bytes));
  }
  if (!status.store.url.empty() || status.store.is_encrypted)
    text += fmt::format("store      {}\n", store_text(status));
  return text + ending;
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
