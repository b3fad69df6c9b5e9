#include "cluster/admin/history/clones.hpp"

#include <algorithm>
#include <csignal>

#include "cluster/admin/daemons/clone_start.hpp"
#include "cluster/admin/daemons/local_cluster.hpp"
#include "cluster/admin/folder/configuration.hpp"
#include "cluster/terminal/console.hpp"
#include "common/config/home.hpp"

namespace regrow::cli {
namespace {

Failure undo(const ClusterPaths& paths, const Error& cause, std::optional<client::Duration> timeout) {
  if (drop_clone(paths, timeout)) return Failure(cause);
  return fail(
      cause.code,
      "{0}. The clone is left unfinished: `regrow up {1}` goes on, and `regrow clone drop {1}` frees it",
      cause.message, paths.location());
}

// A copy of a clone's folder names the same database as the original.
Status check_no_copy(const ClusterPaths& paths, const CloneRecord& record) {
  std::vector<ClusterPaths> others{ClusterPaths(record.folder)};
  if (const auto home = read_home(paths.config()).value_or(std::nullopt)) others.emplace_back(home->folder);
  if (const auto running = running_clones(); running.contains(record.database))
    others.push_back(running.at(record.database));
  for (const ClusterPaths& other : others) {
    const Result<CloneRecord> theirs = read_clone_record(other);
    if (!theirs || theirs->database != record.database || is_same_file(other.folder(), paths.folder()))
      continue;
    return fail(
        Errc::invalid_argument,
        "{0} and {1} hold the same clone, so dropping one would end both; delete the copy by hand, or run "
        "`regrow clone drop {1}` first",
        paths.location(), other.location());
  }
  return {};
}

// The folders that `regrow device add` gave are known only to the node, so it is asked if it runs.
std::vector<std::string> data_folders_of(const Cluster& clone) {
  std::vector<std::string> folders = clone.settings.node.spare_dirs;
  folders.push_back(clone.settings.node.data_dir);
  if (!clone.paths.find_daemon(Role::node)) return folders;
  auto node = client::Client::connect(clone.settings.node.address, clone.probe_options());
  if (const auto status = node.and_then([](client::Client& connected) { return connected.status(); }))
    folders.insert(folders.end(), status->folders.begin(), status->folders.end());
  return folders;
}

}  // namespace

Result<Cluster> create_clone(const Timeline& source, const client::ArchivedState& point,
                             const ClusterPaths& paths, const CloneOptions& options) {
  unset_setting_variables();
  const std::optional<client::Duration> timeout = source.cluster().timeout;
  REGROW_TRY(write_clone_folder(source.cluster(), paths, random_database_id(),
                                {source.database(), point.lsn, point.page_count}, options.assignments));
  REGROW_LET(record, read_clone_record(paths));
  REGROW_LET(clone, Cluster::open(paths, timeout));
  const auto give_up = [&](const Error& cause) {
    return options.is_temporary ? Failure(cause) : undo(paths, cause, timeout);
  };
  if (const Status forked = fork_at_daemons(clone, record, options.is_temporary); !forked)
    return give_up(forked.error());
  if (Status admitted = admit_key(clone, record); !admitted) {
    if (admitted.error().code != Errc::denied) return give_up(admitted.error());
    if (!options.is_temporary) return Failure(admitted.error());
    return fail(
        Errc::denied,
        "a temporary clone's key cannot be allowed from here, because the daemons' allow list is "
        "elsewhere or cannot be written; make a clone with `regrow clone`, and give its folder to --from");
  }
  Result<Cluster> started =
      start_cluster(paths, {.timeout = timeout, .await_protection = !options.is_temporary});
  if (!started) return give_up(started.error());
  return started;
}

Status drop_clone(const ClusterPaths& paths, std::optional<client::Duration> timeout) {
  REGROW_LET(record, read_clone_record(paths));
  REGROW_TRY(check_no_copy(paths, record));
  std::vector<std::string> data_folders;
  // A clone's settings are written before the daemons hear of it, and removed once they have forgotten it. So
  // without settings, only files are left to remove.
  if (paths.require_cluster()) {
    REGROW_TRY(refuse_lost_source(paths));
    // check_no_copy has passed, so a folder that is not at home was moved.
    if (!check_at_home(paths.config())) REGROW_TRY(configure(paths, {}, timeout, Purpose::start));
    REGROW_LET(clone, Cluster::open(paths, timeout));
    REGROW_LET(daemons, connect_to_daemons(clone));
    data_folders = data_folders_of(clone);
    // If this is refused, the clone goes on serving.
    if (Status dropped = daemons.drop(record.database); !dropped) {
      if (dropped.error().code == Errc::unavailable)
        dropped.error().message +=
            "; start its source's archiver and backupd, as with `regrow up SOURCE`, and drop it again";
      return dropped;
    }
    REGROW_TRY(stop_cluster(paths, SIGKILL, timeout));
    // The node may have attached to backupd again before it died, so the drop is repeated. If it has not,
    // backupd no longer knows the clone's parent, and may deny the parent's admin.
    Status forgotten = daemons.drop(record.database);
    if (!forgotten && forgotten.error().code != Errc::denied) return forgotten;
    if (!record.keyholder.empty()) forget_key(Cluster::open(ClusterPaths(record.keyholder)), record.database);
  }
  const auto lock = lock_cluster(paths);
  REGROW_TRY(lock);
  return remove_clone_folder(paths, record, data_folders);
}

Status drop_temporary_clone(const ClusterPaths& paths) {
  REGROW_LET(record, read_clone_record(paths));
  Status dropped = drop_clone(paths, std::nullopt);
  if (!dropped && !record.keyholder.empty())
    forget_key(Cluster::open(ClusterPaths(record.keyholder)), record.database);
  return dropped;
}

Status release_clone(const Cluster& relative, DatabaseId clone) {
  REGROW_LET(daemons, connect_to_daemons(relative));
  REGROW_TRY(daemons.drop(clone));
  const Result<CloneRecord> record = read_clone_record(relative.paths);
  if (!record) forget_key(relative, clone);
  if (record && !record->keyholder.empty()) forget_key(Cluster::open(ClusterPaths(record->keyholder)), clone);
  return {};
}

Result<std::map<DatabaseId, CloneFacts>> find_clones(const Cluster& cluster) {
  REGROW_LET(archives, client::archiver_status(cluster.settings.archiver.address, cluster.client_options()));
  REGROW_LET(backups, client::list_backups(cluster.settings.backup.address, cluster.client_options()));
  std::map<DatabaseId, CloneFacts> clones;
  for (const client::ArchiveStatus& archive : archives) {
    if (archive.origin.parent != DatabaseId{})
      clones[archive.identity.database] = {archive.origin, true, archive.run_bytes};
  }
  for (const client::BackupInfo& backup : backups) {
    if (backup.origin.parent == DatabaseId{}) continue;
    CloneFacts& clone = clones[backup.identity.database];
    clone.origin = backup.origin;
    clone.own_bytes += backup.added_bytes;
  }
  return clones;
}

bool descends(const std::map<DatabaseId, CloneFacts>& clones, DatabaseId clone, DatabaseId ancestor) {
  for (std::size_t steps = 0; steps < clones.size() && clones.contains(clone); ++steps) {
    clone = clones.at(clone).origin.parent;
    if (clone == ancestor) return true;
  }
  return false;
}

std::map<DatabaseId, ClusterPaths> running_clones() {
  std::map<DatabaseId, ClusterPaths> clones;
  for (const Process& node : Process::all_named(program_name(Role::node))) {
    const std::vector<std::string> words = node.arguments();
    const auto flag = std::ranges::find(words, "--config");
    if (words.end() - flag < 2 || !flag[1].starts_with('/')) continue;
    const ClusterPaths paths(std::filesystem::path(flag[1]).parent_path());
    const Result<CloneRecord> record = read_clone_record(paths);
    if (record && paths.find_daemon(Role::node)) clones.emplace(record->database, paths);
  }
  return clones;
}

Result<std::vector<CloneRow>> list_clones(const Cluster& cluster) {
  REGROW_LET(timeline, Timeline::open(cluster));
  REGROW_LET(clones, find_clones(cluster));
  const std::map<DatabaseId, ClusterPaths> running = running_clones();
  REGROW_LET(daemons, connect_to_daemons(cluster));
  std::vector<CloneRow> rows;
  for (const auto& [id, facts] : clones) {
    if (!descends(clones, id, timeline.database())) continue;
    const auto point = daemons.locate({facts.origin.parent}, {facts.origin.fork_lsn});
    rows.push_back(
        {format_database_id(id), format_database_id(facts.origin.parent), facts.origin.fork_lsn.value,
         point && point->clock_us != 0 ? format_precise_time(point->clock_us) : "", facts.own_bytes,
         facts.has_archive, running.contains(id) ? running.at(id).location() : ""});
  }
  return rows;
}

}  // namespace regrow::cli
