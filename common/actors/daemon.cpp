#include "common/actors/daemon.hpp"

#include <malloc.h>
#include <sys/resource.h>
#include <unistd.h>

#include <csignal>
#include <cstdio>
#include <future>
#include <thread>

#include "common/actors/actor.hpp"
#include "common/daemon_flags.hpp"
#include "common/telemetry/log.hpp"

namespace regrow {
namespace {

void raise_open_file_limit() {
  rlimit limit{};
  if (getrlimit(RLIMIT_NOFILE, &limit) != 0) return;
  limit.rlim_cur = limit.rlim_max;
  setrlimit(RLIMIT_NOFILE, &limit);
}

// Buffers of a few MiB come and go all the time, and mapping each anew costs a fault per page. Larger ones go
// straight back to the system, and the few arenas each keep only so much free memory at their top.
void tune_allocator() {
  mallopt(M_MMAP_THRESHOLD, 4 * kMiB);
  mallopt(M_TRIM_THRESHOLD, 16 * kMiB);
  mallopt(M_ARENA_MAX, 4);
}

// Ready once the process is asked to stop, which then has kStopDeadline to live, whatever its other threads
// are stuck in. Call it before any thread exists, so that all inherit the mask.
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
    asked.set_value();
    std::this_thread::sleep_for(kStopDeadline);
    log::error("no clean stop within {} s; the next start recovers as after a crash", kStopDeadline.count());
    _exit(1);
  }).detach();
  return result;
}

[[noreturn]] void refuse_to_start(const char* name, const Error& reason) {
  log::set_level(log::Level::off);
  std::fputs(fmt::format("{} cannot start: {}\n", name, reason.message).c_str(), stderr);
  _exit(1);
}

}  // namespace

// It leaves by _exit, because destructors would wait for threads that a hung disk may hold for ever.
int run_daemon(int argc, char** argv, const char* name, const char* description, StartDaemon start) {
  const DaemonFlags flags = parse_daemon_flags(argc, argv, name, description);
  if (flags.exit_status) return *flags.exit_status;

  raise_open_file_limit();
  tune_allocator();
  // The calls that would raise these return an error instead.
  std::signal(SIGPIPE, SIG_IGN);
  std::signal(SIGXFSZ, SIG_IGN);
  const std::future<void> stop_signal = watch_for_stop_signal();

  Result<Settings> settings = load_settings(flags.config);
  if (!settings) refuse_to_start(name, settings.error());
  settings->node.takeover = flags.takeover;
  const std::unique_ptr<Ports> ports = make_system_ports();
  ActorRuntime runtime;
  const Result<std::unique_ptr<Daemon>> daemon = start(*settings, *ports, runtime);
  if (!daemon) refuse_to_start(name, daemon.error());
  log::info("{} {} has started, as process {}", name, REGROW_VERSION, getpid());

  stop_signal.wait();
  log::info("stopping");
  std::promise<void> stopped;
  (*daemon)->stop([&stopped] { stopped.set_value(); });
  stopped.get_future().wait();
  log::info("stopped");
  _exit(0);
}

}  // namespace regrow
