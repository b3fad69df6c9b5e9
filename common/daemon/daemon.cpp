#include "common/daemon/daemon.hpp"

#include <jemalloc/jemalloc.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <csignal>
#include <cstdio>
#include <future>
#include <thread>

#include "common/config/daemon_flags.hpp"
#include "common/config/home.hpp"
#include "common/config/settings_tracker.hpp"
#include "common/daemon/actor.hpp"
#include "common/daemon/home_watch.hpp"
#include "common/daemon/relaunch.hpp"
#include "common/daemon/resources.hpp"
#include "common/daemon/settings_watch.hpp"
#include "common/http/monitor.hpp"
#include "common/net/zmq_network.hpp"
#include "common/store/bucket_store.hpp"
#include "common/telemetry/free_space.hpp"
#include "common/telemetry/log.hpp"
#include "common/wire/local_socket.hpp"

// jemalloc's options. Its background thread returns unused memory to the system even while the daemon is
// idle. Restore's buffers of 8 MiB come and go all the time, so only buffers of 32 MiB or more go back to the
// system at once.
const char* malloc_conf =
    "narenas:4,background_thread:true,max_background_threads:1,oversize_threshold:33554432";
// NOLINTNEXTLINE(readability-redundant-declaration): it makes the symbol optional.
extern "C" [[gnu::weak]] decltype(mallctl) mallctl;

namespace regrow {
namespace {

const Settings::Service& service_of(const DaemonProgram& program, const Settings& settings) {
  if (program.section == "node") return settings.node;
  if (program.section == "archiver") return settings.archiver;
  return settings.backup;
}

// jemalloc 5.3.0 makes its first arena before it reads `oversize_threshold`, so set that option on the arena
// too. Tests and sanitizers run without jemalloc.
void keep_large_buffers() {
  if (mallctl == nullptr) return;
  std::size_t threshold = 0;
  std::size_t size = sizeof threshold;
  if (mallctl("opt.oversize_threshold", &threshold, &size, nullptr, 0) == 0 && threshold > 0)
    mallctl("arena.0.oversize_threshold", nullptr, nullptr, &threshold, size);
}

// The future is ready once the process is asked to stop. The process then has kStopDeadline to live, whatever
// its other threads are stuck in. Call this before any thread exists, so that every thread inherits the
// signal mask.
std::future<void> watch_for_stop_signal() {
  sigset_t signals;
  sigemptyset(&signals);
  sigaddset(&signals, SIGTERM);
  sigaddset(&signals, SIGINT);
  pthread_sigmask(SIG_BLOCK, &signals, nullptr);

  std::promise<void> asked;
  std::future<void> result = asked.get_future();
  std::thread([signals, asked = std::move(asked)]() mutable {
    int signal = 0;
    sigwait(&signals, &signal);
    forbid_relaunch();
    asked.set_value();
    std::this_thread::sleep_for(kStopDeadline);
    log::error("no clean stop within {} s; the next start recovers as after a crash", kStopDeadline.count());
    _exit(1);
  }).detach();
  return result;
}

// With JSON logs, the reason is a log line like any other.
[[noreturn]] void refuse_to_start(const char* name, const Error& reason, bool as_json = false) {
  const std::string line = fmt::format("{} cannot start: {}", name, one_line(reason.message));
  if (as_json) log::error("{}", line);
  log::set_level(log::Level::off);
  if (!as_json) std::fputs((line + '\n').c_str(), stderr);
  _exit(1);
}

void set_up_logging(const Settings::Logging& logging, const char* name) {
  if (logging.format == "json") log::use_json(name);
  if (logging.level != "info")
    log::set_level(logging.level == "warning" ? log::Level::warning : log::Level::error);
}

// Refuses settings that ask for keys only in part, so that a slip never leaves a daemon open to all.
Result<NetworkOptions> network_options(const DaemonProgram& program, const Settings& settings) {
  const Settings::Service& service = service_of(program, settings);
  if (service.address.empty()) return fail(Errc::invalid_argument, "{}.address is not set", program.section);
  REGROW_LET(address, parse_address(service.address));
  REGROW_LET(key, load_optional_key_file(service.key_file));
  if (!key && (address.key || !settings.security.allow_list.empty())) {
    return fail(Errc::invalid_argument, "the settings ask for keys, but {}.key_file is not set",
                program.section);
  }
  if (key && settings.security.allow_list.empty()) {
    return fail(Errc::invalid_argument, "{}.key_file is set, but security.allow_list is not",
                program.section);
  }
  if (key && address.is_socket()) {
    return fail(Errc::invalid_argument,
                "a daemon with a key needs a TCP address; set {}.address to tcp://{}@HOST:PORT",
                program.section, key->public_key.text());
  }
  if (key && address.key != key->public_key) {
    const Address right{address.host, address.port, key->public_key};
    return fail(Errc::invalid_argument, "{}.address does not name the key in {}; with that key, it is {}",
                program.section, service.key_file, right.text());
  }
  return NetworkOptions{key, settings.security.allow_list, settings.limits.connections};
}

// Starts the HTTP endpoints. Gives null if the settings have no HTTP address.
Result<std::shared_ptr<http::Monitor>> start_monitor(const Settings::Service& service,
                                                     const Settings::Security& security) {
  if (service.http_address.empty()) return nullptr;
  REGROW_LET(address, parse_http_address(service.http_address));
  if (!address.is_loopback() && service.key_file.empty()) {
    return fail(Errc::invalid_argument,
                "will not serve {} without keys; use a loopback address, or make keys with `regrow init`",
                service.http_address);
  }
  REGROW_LET(private_ports, parse_ports(security.private_http_ports));
  return http::Monitor::start(address,
                              address.is_loopback() && std::ranges::count(private_ports, address.port) > 0);
}

const std::string& folder_of(const DaemonProgram& program, const Settings& settings) {
  if (program.section == "node") return settings.node.log_dir;
  return program.section == "archiver" ? settings.archiver.dir : settings.backup.dir;
}

// Adds what the folder of the settings file says. Fails if the daemon would act as the original of a copied
// folder, or as another user than the one whose files it has.
Result<Settings> with_home(const DaemonProgram& program, Settings settings, const std::string& config) {
  REGROW_TRY(check_owner(folder_of(program, settings)));
  if (config.empty()) return settings;
  std::error_code error;
  const std::filesystem::path home = std::filesystem::canonical(posix::parent_folder(config), error);
  if (error) return posix::failure("find", config, error.value());
  const std::filesystem::path file = home / std::filesystem::path(config).filename();
  REGROW_TRY(check_owner(home_file(file)));
  REGROW_TRY(check_at_home(file));
  settings.home = home;
  settings.home_record = home_file(file);
  settings.home_database = served_database(file);
  return settings;
}

// `folder` is empty for the node. That reports its own free space, since its main actor never touches a disk.
void report_with_surroundings(Daemon& daemon, const std::string& folder, const Reported& reported) {
  daemon.report([tracker = daemon.settings_tracker(), folder, reported](Report report) {
    std::error_code ignored;
    if (!folder.empty()) report_free_space(report, folder, std::filesystem::space(folder, ignored).available);
    const WaitingSettings waiting = tracker != nullptr ? tracker->waiting() : WaitingSettings();
    report.add("settings_waiting", "Settings in the daemon's file that wait for its restart.",
               waiting.changes.size());
    report.add("settings_broken", "1 if the daemon would not start with its file as it is now.",
               !waiting.problem.empty());
    reported(std::move(report));
  });
}

int probe(const DaemonProgram& program, const Result<Settings>& settings) {
  const Status ready = settings.and_then([&](const Settings& loaded) -> Status {
    const std::string& address = service_of(program, loaded).http_address;
    if (address.empty()) return fail(Errc::invalid_argument, "{}.http_address is not set", program.section);
    return parse_http_address(address).and_then(http::probe);
  });
  fmt::print("{}\n", ready ? "ready" : "not ready: " + ready.error().message);
  return ready ? 0 : 1;
}

}  // namespace

// Once threads exist, every way out is _exit, because destructors would wait for threads that a hung disk may
// hold for ever.
int run_daemon(int argc, char** argv, const DaemonProgram& program) {
  const DaemonFlags flags = parse_daemon_flags(argc, argv, program.name, program.description);
  if (flags.exit_status) return *flags.exit_status;
  Result<Settings> settings = load_settings(flags.config, flags.assignments);
  if (flags.probe) return probe(program, settings);
  if (!settings) refuse_to_start(program.name, settings.error());
  if (flags.uses_bucket) return BucketStore::has_outbox(folder_of(program, *settings)) ? 0 : kUsesNoBucket;
  if (flags.config.empty() && service_of(program, *settings).address.empty()) {
    fmt::print(stderr, "--config is required, unless --set or a variable gives {}.address; see --help\n",
               program.section);
    return 2;
  }
  settings->node.takeover = settings->store.takeover = flags.takeover;
  settings->store.dry_run = flags.dry_run;
  set_up_logging(settings->logging, program.name);
  const auto or_refuse = [&](auto result) {
    if (!result) refuse_to_start(program.name, result.error(), settings->logging.format == "json");
    if constexpr (!std::is_same_v<decltype(result), Status>) return std::move(*result);
  };

  or_refuse(adapt_to_resource_limits());
  settings = or_refuse(with_home(program, *settings, flags.config));
  // Every file and socket that the daemon makes, in whatever folder, is for the daemon's user alone.
  ::umask(S_IRWXG | S_IRWXO);
  keep_large_buffers();
  // With these signals ignored, a write to a closed socket or past a file size limit returns an error.
  std::signal(SIGPIPE, SIG_IGN);
  std::signal(SIGXFSZ, SIG_IGN);
  const std::future<void> stop_signal = watch_for_stop_signal();
  const std::string socket_path =
      parse_address(service_of(program, *settings).listen_address()).value_or(Address()).path;
  watch_home(settings->home, flags.config, socket_path);

  const auto ports = make_system_ports(make_zmq_network(or_refuse(network_options(program, *settings))),
                                       program.open_bucket);
  // A failure to serve HTTP is reported only after the start. A second copy of this daemon may hold the port,
  // and the error about the locked folder says that more clearly.
  Result<std::shared_ptr<http::Monitor>> monitoring =
      start_monitor(service_of(program, *settings), settings->security);
  ActorRuntime runtime;
  const std::unique_ptr<Daemon> daemon = or_refuse(program.start(*settings, *ports, runtime));
  const std::shared_ptr<http::Monitor> monitor = or_refuse(std::move(monitoring));
  if (SettingsTracker* tracker = daemon->settings_tracker()) watch_settings(flags, *tracker);
  const std::string folder = program.section == "node" ? "" : folder_of(program, *settings);
  if (monitor)
    monitor->set_source(
        [&](const Reported& reported) { report_with_surroundings(*daemon, folder, reported); });
  log::info("{} {} has started, as process {}", program.name, REGROW_VERSION, getpid());

  stop_signal.wait();
  log::info("stopping");
  // Some programs that copy a folder fail when they meet a Unix socket, so leave none behind.
  if (!socket_path.empty()) remove_own_socket(socket_path);
  if (monitor) monitor->set_stopping();
  std::promise<void> stopped;
  daemon->stop([&stopped] { stopped.set_value(); });
  stopped.get_future().wait();
  log::info("stopped");
  _exit(0);
}

}  // namespace regrow
