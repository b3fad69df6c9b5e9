#include "cluster/admin/daemons/absent_daemon.hpp"

#include "cluster/admin/folder/daemon_folders.hpp"
#include "common/telemetry/utc_text.hpp"

namespace regrow::cli {
namespace fs = std::filesystem;
namespace {

struct DaemonEnding {
  std::string text;         // Empty if the daemon has never run.
  bool has_reason = false;  // The daemon said why it could not go on.
};

DaemonEnding ending_in(const fs::path& log) {
  constexpr std::uintmax_t kTailBytes = 4 * kKiB;
  std::error_code error;
  const std::uintmax_t size = fs::file_size(log, error);
  const fs::file_time_type written = fs::last_write_time(log, error);
  if (error) return {};
  const std::string time = utc_text(std::chrono::file_clock::to_sys(written));
  std::string line = read_text_file(log, size - std::min(size, kTailBytes));
  line.erase(line.find_last_not_of('\n') + 1);
  line.erase(0, line.rfind('\n') + 1);
  if (line.find("halting: ") != line.npos || line.find(" cannot start: ") != line.npos)
    return {fmt::format("it ended at {}, with: {}", time, line), true};
  if (line.ends_with("info: stopped") || line.find(R"("message":"stopped")") != line.npos)
    return {"it was stopped at " + time};
  return {fmt::format("it is not running, and its log ends at {} with no reason", time)};
}

std::string how_to_start(const Cluster& cluster, Role role, const DaemonEnding& ending) {
  const Settings& settings = cluster.settings;
  const std::string& location = cluster.paths.location();
  if (ending.text.empty()) return fmt::format("run `regrow up {}`", location);
  const auto has_lost = [&](const std::string& folder) {
    return !settings.store.url.empty() && !cluster.paths.is_clone() && is_empty_folder(folder);
  };
  if (role == Role::node
          ? has_lost(settings.archiver.dir) && has_lost(settings.backup.dir) && lacks_log(settings.node)
          : has_lost(store_folder(settings, role))) {
    return fmt::format("its files are gone, so run `regrow up {} --from {}`", location, settings.store.url);
  }
  if (role == Role::node && lacks_log(settings.node) && cluster.standbys.empty()) {
    return fmt::format(
        "its log is gone, so run `regrow up {} --takeover`; with --dry-run, that first shows "
        "the last commit that would remain",
        location);
  }
  if (ending.has_reason)
    return fmt::format("do what its last line says, or mend that cause and run `regrow up {}`", location);
  return fmt::format("run `regrow up {}`", location);
}

}  // namespace

Problem absent_daemon(const Cluster& cluster, Role role, const Error& error) {
  if (error.code != Errc::unavailable && error.code != Errc::timeout) return {error.message};
  constexpr std::array kNames{"the archiver", "backupd", "the node"};
  constexpr std::array kKinds{Problem::Kind::archiver_silent, Problem::Kind::backupd_silent,
                              Problem::Kind::other};
  const auto index = static_cast<std::size_t>(role);
  Problem problem{.what = fmt::format("{} does not answer: {}", kNames.at(index), error.message),
                  .stops_service = role == Role::node,
                  .kind = kKinds.at(index)};
  if (role == Role::node)
    problem.clients = "no request is answered; commits under way are settled once a node is back";

  const ClusterPaths& paths = cluster.paths;
  if (!has_started_daemons(paths) || paths.is_external(role, address_of(cluster.settings, role))) {
    problem.fix = fmt::format(
        "start {} on its host, or check {} and the network; {}", program_name(role), address_setting(role),
        role == Role::node ? "if its host or its log is lost, start one with --takeover"
                           : fmt::format("`regrow set {}=ADDRESS` names another", address_setting(role)));
  } else if (role == Role::node && paths.find_daemon(role) && cluster.stands_by()) {
    problem.fix = fmt::format(
        "it is a standby, so `regrow up {0}` starts any other node of the folder, and --nodes names one "
        "elsewhere. If the node that served is lost, run `regrow up {0} --takeover`",
        paths.location());
  } else if (const std::optional<Process> process = paths.find_daemon(role)) {
    problem.fix = fmt::format(
        "it runs as process {0}, so it may be starting, or held up by a disk or a signal; see {1}. "
        "To start it anew, run `kill -9 {0}`, which loses no commit, and `regrow up {2}`",
        process->pid(), paths.log_file(role).string(), paths.location());
  } else {
    const DaemonEnding ending = ending_in(paths.log_file(role));
    if (!ending.text.empty()) problem.what += "; " + ending.text;
    problem.fix = how_to_start(cluster, role, ending);
  }
  return problem;
}

}  // namespace regrow::cli
