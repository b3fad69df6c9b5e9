#include "node/restart/log_folder.hpp"

#include <algorithm>
#include <charconv>
#include <filesystem>

#include "common/format/checksum.hpp"
#include "common/telemetry/log.hpp"
#include "node/restart/device_registry.hpp"

namespace regrow::node {
namespace {

constexpr const char* kTakeoverMark = "takeover.begun";
// `regrow clone` leaves this file in the log folder until the clone's node has taken over.
constexpr const char* kCloneMark = "clone.begun";
constexpr std::string_view kStandbyPrefix = "standby-";
constexpr std::string_view kSetAsidePrefix = "replaced-";
constexpr std::string_view kBegunSuffix = ".begun";

// Whether a node without a control state is to take over a database, and not to create one.
bool takes_over(const Settings& settings) { return settings.node.takeover || settings.node.standby; }

bool is_control_file(const std::string& name) { return name.starts_with(kControlFile); }

// R11: an empty database in place of a lost one would look like the loss of all data, and would take commits
// besides.
Status refuse_traces_of_a_database(const Settings& settings, Disk& disk) {
  std::vector<std::string> folders =
      takes_over(settings) ? std::vector<std::string>() : data_folders(settings);
  folders.push_back(settings.node.log_dir);
  for (const std::string& folder : folders) {
    for (const std::string& name : disk.list(folder).value_or(std::vector<std::string>())) {
      if (name == kCloneMark && !settings.node.takeover) {
        return fail(Errc::wrong_identity,
                    "{} belongs to a clone that has never started; finish it with `regrow up DIR`", folder);
      }
      const bool is_data_file = name.starts_with("regrow-") && name.ends_with(".db");
      if (!name.ends_with(".wal") && !is_data_file && (name != kTakeoverMark || takes_over(settings)))
        continue;
      return fail(
          Errc::wrong_identity,
          "{}/{} belongs to a database whose control state is not in {}. If that disk is only not "
          "mounted, mount it. If it is lost, empty the log folder and run `regrow up DIR --takeover`; a new "
          "database needs empty folders",
          folder, name, settings.node.log_dir);
    }
  }
  return {};
}

Result<std::unique_ptr<FolderLock>> lock_log_folder(Disk& disk, const std::string& folder) {
  REGROW_TRY(disk.make_folder(folder));
  auto lock = disk.lock(folder);
  if (lock || lock.error().code != Errc::busy) return lock;
  return fail(Errc::busy,
              "another regrow-node is using {}; stop it first, or give this one folders of its own", folder);
}

std::vector<std::string> names_in(Disk& disk, const std::string& folder) {
  return disk.list(folder).value_or(std::vector<std::string>());
}

Status leave_mark(Disk& disk, const std::string& folder, const std::string& name) {
  const auto mark = disk.open(folder + "/" + name, {.create = true});
  if (!mark && mark.error().code != Errc::already_exists) return Failure(mark.error());
  return disk.sync_folder(folder);
}

Status mark_as_standby(Disk& disk, const std::string& folder, DatabaseId database) {
  return leave_mark(disk, folder, std::string(kStandbyPrefix) + format_database_id(database));
}

// Deletes the oldest logs that were set aside, but for those that are to be kept.
Status prune_set_aside_logs(Disk& disk, const std::string& folder) {
  std::map<std::uint32_t, std::string> logs;
  for (const std::string& name : names_in(disk, folder)) {
    if (!name.starts_with(kSetAsidePrefix)) continue;
    std::uint32_t epoch = 0;
    const char* const end = name.data() + name.size();
    const auto parsed = std::from_chars(name.data() + kSetAsidePrefix.size(), end, epoch);
    if (parsed.ec == std::errc() && parsed.ptr == end) logs[epoch] = fmt::format("{}/{}", folder, name);
  }
  for (; logs.size() > kMostSetAsideLogs; logs.erase(logs.begin())) {
    const std::string& oldest = logs.begin()->second;
    for (const std::string& name : names_in(disk, oldest))
      REGROW_TRY(disk.remove(fmt::format("{}/{}", oldest, name)));
    REGROW_TRY(disk.remove(oldest));
  }
  return {};
}

Status finish_setting_aside(Disk& disk, const std::string& folder) {
  REGROW_LET(names, disk.list(folder));
  const auto mark = std::ranges::find_if(names, [](const std::string& name) {
    return name.starts_with(kSetAsidePrefix) && name.ends_with(kBegunSuffix);
  });
  if (mark == names.end()) return {};
  const std::string aside = folder + "/" + mark->substr(0, mark->size() - kBegunSuffix.size());
  REGROW_TRY(disk.make_folder(aside));
  for (const std::string& name : names) {
    const std::string path = fmt::format("{}/{}", folder, name);
    if (name.ends_with(".wal") || is_control_file(name) || name == kTornMark) {
      REGROW_TRY(disk.rename(path, fmt::format("{}/{}", aside, name)));
    } else if (name.ends_with(kFreeLogSuffix) || name.ends_with(".draft")) {
      REGROW_TRY(disk.remove(path));
    }
  }
  REGROW_TRY(disk.sync_folder(aside));
  REGROW_TRY(disk.sync_folder(folder));
  if (const Status pruned = prune_set_aside_logs(disk, folder); !pruned)
    log::warning("an old log cannot be deleted: {}", pruned.error().message);
  // The mark must not come back after a crash, when the folder may hold the log of a later epoch.
  REGROW_TRY(disk.remove(folder + "/" + *mark));
  return disk.sync_folder(folder);
}

// Spares come first, so that the log and the data file stay on different disks where they can. The name tells
// apart the nodes that share a folder, and stays the same when a whole cluster is moved.
std::vector<std::string> fallback_folders(const Settings& settings) {
  std::vector<std::string> folders = data_folders(settings);
  std::rotate(folders.begin(), folders.begin() + 1, folders.end());
  for (std::string& folder : folders) {
    const std::string way = std::filesystem::path(settings.node.log_dir).lexically_relative(folder);
    folder += fmt::format("/log-{:016x}", checksum(way, 0));
  }
  return folders;
}

Result<LogHome> open_home(Settings settings, Ports& ports, const std::string& folder) {
  settings.node.log_dir = folder;
  for (const std::string& name : names_in(ports.disk(), folder)) {
    if (!name.starts_with(kStandbyPrefix)) continue;
    settings.node.standby = true;
    settings.home_database = name.substr(kStandbyPrefix.size());
  }
  LogHome home{std::move(settings)};
  REGROW_LET(is_blank, is_blank_node(home.settings, ports.disk()));
  if (is_blank) return home;
  REGROW_LET(locked, open_log_folder(home.settings, ports));
  home.locked.emplace(std::move(locked));
  if (const std::optional<ControlState>& state = home.locked->state) {
    REGROW_LET(end, find_log_end(log_of(*state, ports.disk(), folder), state->checkpoint.lsn));
    home.end = end;
  }
  return home;
}

// The failed folder is not touched here, so it can hang without harm.
Result<LogHome> leave_failed_disk(const Settings& settings, Ports& ports, const RelaunchNote& note) {
  // If the data file has been deleted with the log, somebody may be deleting the cluster, which a new folder
  // would outlast. Then only a folder that is still there will do.
  const auto is_emptied = [&](const std::string& folder) {
    const Result<std::vector<std::string>> names = ports.disk().list(folder);
    return names ? names->empty() : names.error().code == Errc::not_found;
  };
  for (const std::string& folder : fallback_folders(settings)) {
    if (folder == note.log_folder) continue;
    if (!ports.disk().list(folder_of(folder)) && std::ranges::all_of(data_folders(settings), is_emptied))
      continue;
    if (!ports.disk().make_folder(folder) || !mark_as_standby(ports.disk(), folder, note.database)) continue;
    Result<LogHome> home = open_home(settings, ports, folder);
    if (!home || home->has_log()) continue;
    log::warning("the node's log is in {} from now on", folder);
    return home;
  }
  return fail(Errc::io,
              "the log disk has failed, and no other folder can take the place of {}. If its files are lost, "
              "empty that folder and run `regrow up DIR --takeover`",
              note.log_folder);
}

// Of several folders, the log of the latest epoch counts. Failing any log, a standby's folder does.
std::pair<Epoch, bool> rank_of(const Result<LogHome>& home) {
  if (!home) return {};
  return {home->has_log() ? home->locked->state->header.identity.epoch : Epoch{},
          home->settings.node.standby};
}

}  // namespace

Result<bool> is_blank_node(const Settings& settings, Disk& disk) {
  const Result<std::vector<std::string>> names = disk.list(settings.node.log_dir);
  if (takes_over(settings) ||
      (names ? std::ranges::any_of(*names, is_control_file) : names.error().code != Errc::not_found))
    return false;
  if (const Status blank = refuse_traces_of_a_database(settings, disk); !blank)
    return with_context(blank.error(), "no database was created");
  return true;
}

Result<LockedLogFolder> open_log_folder(const Settings& settings, Ports& ports) {
  REGROW_LET(lock, lock_log_folder(ports.disk(), settings.node.log_dir));
  REGROW_TRY(finish_setting_aside(ports.disk(), settings.node.log_dir));
  const auto unreadable = [&](const Error& error) {
    return fail(error.code,
                "the control state in {} cannot be read: {}. If it is lost, empty that folder and run "
                "`regrow up DIR --takeover`",
                settings.node.log_dir, error.message);
  };
  const auto metadata = ports.open_metadata(settings.node.log_dir + "/" + kControlFile);
  if (!metadata) return unreadable(metadata.error());
  LockedLogFolder locked{std::move(lock), ControlStore(*metadata)};
  Result<std::optional<ControlState>> loaded = locked.control.load();
  if (!loaded) return unreadable(loaded.error());
  locked.state = std::move(*loaded);
  if (locked.state) return locked;

  REGROW_TRY(refuse_traces_of_a_database(settings, ports.disk()));
  if (settings.node.takeover) {
    // If the takeover is cut short, a plain start must not take the folder for a new one.
    REGROW_TRY(leave_mark(ports.disk(), settings.node.log_dir, kTakeoverMark));
  }
  return locked;
}

Result<LogHome> find_log_home(Settings settings, Ports& ports, const std::optional<RelaunchNote>& note) {
  // An operator orders one takeover, and not another each time that the node is replaced.
  if (note) settings.node.takeover = false;
  if (note && note->cause == RelaunchNote::Cause::log_failed)
    return leave_failed_disk(settings, ports, *note);

  const std::string first = note ? note->log_folder : settings.node.log_dir;
  Result<LogHome> best = open_home(settings, ports, first);
  if (settings.node.takeover || (best ? best->has_log() : best.error().code == Errc::busy)) return best;
  for (const std::string& folder : fallback_folders(settings)) {
    if (folder == first || names_in(ports.disk(), folder).empty()) continue;
    Result<LogHome> other = open_home(settings, ports, folder);
    if (!other && other.error().code == Errc::busy) return other;
    if (rank_of(other) > rank_of(best)) best = std::move(other);
  }
  return best;
}

std::optional<OtherLog> find_other_log(const Settings& settings, Ports& ports, DatabaseId database,
                                       const std::string& current) {
  std::vector<std::string> folders = fallback_folders(settings);
  folders.push_back(settings.node.log_dir);
  std::optional<OtherLog> latest;
  for (const std::string& folder : folders) {
    if (folder == current || std::ranges::none_of(names_in(ports.disk(), folder), is_control_file)) continue;
    const Result<LogHome> home = open_home(settings, ports, folder);
    if (!home || !home->has_log()) continue;
    const Identity found = home->locked->state->header.identity;
    if (found.database == database && (!latest || found.epoch > latest->epoch))
      latest = {folder, found.epoch};
  }
  return latest;
}

Result<std::string> set_log_aside(LogHome home, Disk& disk, bool may_be_only_copy) {
  const std::string& folder = home.settings.node.log_dir;
  const Identity identity = home.locked.value().state.value().header.identity;
  // The control state is closed before its files move, and the folder stays locked.
  const std::shared_ptr<FolderLock> lock = home.locked->lock;
  home.locked.reset();
  const std::string name =
      fmt::format("{}{}{}", kSetAsidePrefix, identity.epoch.value, may_be_only_copy ? "-keep" : "");
  REGROW_TRY(mark_as_standby(disk, folder, identity.database));
  REGROW_TRY(leave_mark(disk, folder, name + std::string(kBegunSuffix)));
  REGROW_TRY(finish_setting_aside(disk, folder));
  return folder + "/" + name;
}

}  // namespace regrow::node
