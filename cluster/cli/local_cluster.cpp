#include "cluster/cli/local_cluster.hpp"

#include <fcntl.h>
#include <sys/file.h>

#include <algorithm>
#include <csignal>
#include <fstream>
#include <thread>

#include "cluster/cli/console.hpp"
#include "cluster/cli/free_ports.hpp"
#include "cluster/cli/progress.hpp"
#include "cluster/client/deadline.hpp"
#include "common/posix.hpp"

namespace regrow::cli {
namespace fs = std::filesystem;
using namespace std::chrono_literals;
using client::Clock;
namespace {

constexpr client::Duration kStartTimeout = 120s;
constexpr client::Duration kStopTimeout = 120s;
// A daemon that was already running has had its time to start.
constexpr client::Duration kRunningTimeout = 15s;
constexpr client::Duration kProtectionWait = 5s;
constexpr client::Duration kRetryInterval = 10ms;

// Held until the descriptor is closed.
Result<posix::Descriptor> lock_folder(const fs::path& folder) {
  REGROW_LET(descriptor, posix::open(folder, O_RDONLY | O_DIRECTORY));
  if (posix::uninterrupted([&] { return flock(descriptor.get(), LOCK_EX); }) != 0)
    return posix::failure("lock", folder.string());
  return std::move(descriptor);
}

Status create_folder(const fs::path& folder) {
  std::error_code error;
  fs::create_directories(folder, error);
  if (error) return fail(Errc::io, "cannot create the folder {}: {}", folder.string(), error.message());
  return {};
}

std::string_view key_of(std::string_view assignment) {
  return assignment.substr(0, assignment.find_first_of("= "));
}

Role reader_of(std::string_view key) {
  if (key.starts_with("archiver.")) return Role::archiver;
  return key.starts_with("backup.") ? Role::backupd : Role::node;
}

// Assignments that give an address to each daemon that has none, or whose port something else has taken.
Result<std::vector<std::string>> assign_addresses(const Settings& settings,
                                                  const std::vector<std::string>& given, bool any_running) {
  REGROW_LET(free, pick_free_addresses(kRoles.size()));
  std::vector<std::string> assignments;
  for (const Role role : kRoles) {
    const std::string& address = address_of(settings, role);
    const auto chosen = std::find_if(given.begin(), given.end(), [role](const std::string& text) {
      return key_of(text) == address_setting(role);
    });
    if (chosen != given.end()) {
      if (!any_running || chosen->ends_with("=" + address)) continue;
      return fail(Errc::invalid_argument, "{} cannot change while a daemon runs; run `regrow down` first",
                  address_setting(role));
    }
    if (!address.empty() && (any_running || !is_taken(address))) continue;
    if (!address.empty()) note("{} is in use, so {} moves to {}", address, program_name(role), free.back());
    assignments.push_back(fmt::format("{}={}", address_setting(role), free.back()));
    free.pop_back();
  }
  return assignments;
}

Result<Cluster> configure(const ClusterPaths& paths, const StartOptions& options) {
  Settings old_settings;
  if (paths.require_cluster()) {
    // An assignment may mend a file that does not load.
    if (!load_settings(paths.config())) REGROW_TRY(save_settings(paths.config(), options.assignments));
    REGROW_LET(existing, Cluster::open(paths));
    old_settings = existing.settings;
  }
  std::vector<Role> running;
  std::copy_if(kRoles.begin(), kRoles.end(), std::back_inserter(running),
               [&](Role role) { return paths.find_daemon(role).has_value(); });

  REGROW_LET(assignments, assign_addresses(old_settings, options.assignments, !running.empty()));
  assignments.insert(assignments.end(), options.assignments.begin(), options.assignments.end());
  const std::string old_text = read_text_file(paths.config());
  if (!assignments.empty()) REGROW_TRY(save_settings(paths.config(), assignments));

  if (read_text_file(paths.config()) != old_text) {
    for (const std::string& assignment : options.assignments) {
      const Role role = reader_of(key_of(assignment));
      if (std::find(running.begin(), running.end(), role) == running.end()) continue;
      note("{0} is saved, and takes effect at the next start of {1}: `regrow down {2}`, then `regrow up {2}`",
           key_of(assignment), program_name(role), paths.location());
    }
  }
  return Cluster::open(paths, options.timeout);
}

std::string last_line(std::string text) {
  text.erase(text.find_last_not_of("\r\n ") + 1);
  return text.substr(text.rfind('\n') + 1);
}

// Whether the daemon serves; false, if it has ended.
Result<bool> await_service(const Cluster& cluster, Role role, Process& daemon, client::Duration timeout) {
  // Short, so that a daemon that exits is noticed at once, but longer each time, for the sake of a slow host.
  constexpr client::Duration kLongestConnect = 500ms;
  client::Options attempt{.timeout = 2s, .connect_timeout = 10ms};
  const client::Instant deadline = client::deadline_after(Clock::now(), cluster.timeout.value_or(timeout));
  ProgressBar progress;
  while (true) {
    attempt.connect_timeout = std::min(attempt.connect_timeout + kRetryInterval, kLongestConnect);
    const Status answered = cluster.probe(role, attempt);
    if (!daemon.running()) return false;
    if (answered) return true;
    if (Clock::now() >= deadline) {
      return fail(Errc::timeout, "{} (pid {}) runs but does not serve: {}; see {}", program_name(role),
                  daemon.pid(), answered.error().message, cluster.paths.log_file(role).string());
    }
    progress.update("waiting for " + program_name(role), 0, 0);
    daemon.wait(kRetryInterval);
  }
}

Status write_pid_file(const fs::path& file, const Process& daemon) {
  const std::string text = fmt::format("{}\n", daemon.pid());
  if (read_text_file(file) == text || (std::ofstream(file) << text << std::flush)) return {};
  return fail(Errc::io, "cannot write {}: {}", file.string(), std::strerror(errno));
}

Status stop_daemon(const ClusterPaths& paths, Role role, Process& daemon, int signal,
                   client::Duration timeout) {
  constexpr client::Duration kStep = 100ms;
  REGROW_TRY(daemon.signal(signal));
  const client::Instant deadline = client::deadline_after(Clock::now(), timeout);
  ProgressBar progress;
  while (!daemon.wait(kStep)) {
    if (Clock::now() >= deadline) {
      return fail(Errc::timeout,
                  "{0} has not stopped yet; see {1}, and wait, or `kill -9 {2}`, which loses no commit",
                  program_name(role), paths.log_file(role).string(), daemon.pid());
    }
    progress.update("stopping " + program_name(role), 0, 0);
  }
  return {};
}

// Remembers what it started, so that a failed start can be undone.
class Starter {
 public:
  Starter(const Cluster& cluster, fs::path program_folder)
      : cluster_(cluster), paths_(cluster.paths), program_folder_(std::move(program_folder)) {}

  Status ensure_serving(Role role) {
    if (std::optional<Process> daemon = paths_.find_daemon(role)) {
      REGROW_LET(serves, await_service(cluster_, role, *daemon, kRunningTimeout));
      if (serves) return write_pid_file(paths_.pid_file(role), *daemon);
    }
    return start(role);
  }

  void undo() {
    for (; !started_.empty(); started_.pop_back()) {
      auto& [role, daemon] = started_.back();
      std::error_code ignored;
      if (stop_daemon(paths_, role, daemon, SIGTERM, kStopTimeout))
        fs::remove(paths_.pid_file(role), ignored);
    }
  }

 private:
  Status start(Role role) {
    const fs::path log = paths_.log_file(role);
    std::error_code missing;
    const std::uintmax_t old_log_bytes = fs::exists(log, missing) ? fs::file_size(log, missing) : 0;
    REGROW_LET(spawned, Process::spawn({program_folder_ / program_name(role), "--config", paths_.config()},
                                       {.output = log, .errors = log}));
    Process& daemon = started_.emplace_back(role, spawned).second;
    REGROW_TRY(write_pid_file(paths_.pid_file(role), daemon));
    REGROW_LET(serves, await_service(cluster_, role, daemon, kStartTimeout));
    if (serves) return {};

    std::string reason = last_line(read_text_file(log, old_log_bytes));
    if (reason.empty()) reason = fmt::format("it ended with status {}", daemon.exit_status().value_or(0));
    return fail(Errc::io, "{} cannot start: {} (its log is {})", program_name(role), reason, log.string());
  }

  const Cluster& cluster_;
  const ClusterPaths& paths_;
  fs::path program_folder_;
  std::vector<std::pair<Role, Process>> started_;
};

// The node attaches to the other two in the background.
Status await_protection(const Cluster& cluster) {
  REGROW_LET(node, cluster.connect());
  const client::Instant deadline = Clock::now() + kProtectionWait;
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

}  // namespace

fs::path own_program_folder() {
  std::error_code ignored;
  return fs::read_symlink("/proc/self/exe", ignored).parent_path();
}

Result<Cluster> start_cluster(const ClusterPaths& paths, const StartOptions& options) {
  std::error_code ignored;
  const bool new_folder = !fs::exists(paths.folder(), ignored);
  REGROW_TRY(create_folder(paths.folder()));
  const auto lock = lock_folder(paths.folder());
  REGROW_TRY(lock);

  Result<Cluster> cluster = configure(paths, options);
  if (!cluster) {
    if (new_folder) fs::remove(paths.folder(), ignored);
    return cluster;
  }
  REGROW_TRY(create_folder(paths.run_folder()));

  Starter starter(*cluster, options.program_folder);
  for (const Role role : kRoles) {
    if (const Status serving = starter.ensure_serving(role); !serving) {
      starter.undo();
      return Failure(serving.error());
    }
  }
  REGROW_TRY(await_protection(*cluster));
  return cluster;
}

Result<int> stop_cluster(const ClusterPaths& paths, int signal, std::optional<client::Duration> timeout) {
  REGROW_TRY(paths.require_cluster());
  const auto lock = lock_folder(paths.folder());
  REGROW_TRY(lock);
  int stopped = 0;
  // The node goes first, so that the archiver is there for the last of its log.
  for (auto role = kRoles.rbegin(); role != kRoles.rend(); ++role) {
    if (std::optional<Process> daemon = paths.find_daemon(*role)) {
      REGROW_TRY(stop_daemon(paths, *role, *daemon, signal, timeout.value_or(kStopTimeout)));
      ++stopped;
    }
    std::error_code ignored;
    fs::remove(paths.pid_file(*role), ignored);
  }
  return stopped;
}

}  // namespace regrow::cli
