#include "common/daemon/resources.hpp"

#include <pthread.h>
#include <sys/resource.h>
#include <unistd.h>

#include <exception>
#include <system_error>
#include <thread>

#include "common/base/descriptors.hpp"
#include "common/base/shortage.hpp"
#include "common/config/memory_limits.hpp"
#include "common/telemetry/log.hpp"

namespace regrow {
namespace {

constexpr std::chrono::milliseconds kShortagePause{20};
constexpr auto kDescriptorTries = std::chrono::minutes(1) / kShortagePause;
// A read or write of the data disk can lack memory too. The wait must end well before 5 s, when a silent data
// disk counts as failed.
constexpr auto kMemoryTries = std::chrono::seconds(2) / kShortagePause;
// The usual 8 MiB for each of the node's 60 threads would take much of a limited address space.
constexpr std::size_t kSmallStackBytes = 1 * kMiB;

// The disks are sound, so the next start recovers as after a crash.
[[noreturn]] void halt_for_want_of_memory() {
  log::error(
      "halting: out of memory or threads; raise the limit of the process, container or machine, or lower "
      "node.buffer_pool or archiver.run_size");
  _exit(1);
}

// Called each time a system call fails with the errno `number` for lack of a resource, before the call is
// tried again.
void outwait_shortage(int number, int tries) {
  if (number != EMFILE && number != ENFILE) {
    if (tries > kMemoryTries) halt_for_want_of_memory();
  } else if (tries == 1 || tries > kDescriptorTries) {
    const std::string cause =
        number == ENFILE ? "the host is out of file descriptors; raise fs.file-max"
                         : fmt::format("out of file descriptors, at {}; raise `ulimit -n` or LimitNOFILE",
                                       descriptor_limit());
    log::error("{}: {}", tries == 1 ? "waiting to open a file" : "halting", cause);
    if (tries > 1) _exit(1);
  }
  std::this_thread::sleep_for(kShortagePause);
}

// Makes an uncaught failure to allocate, or to start a thread, end the process with advice instead of an
// abort.
void explain_lack_of_memory() {
  static const std::terminate_handler usual = std::set_terminate([] {
    try {
      if (const std::exception_ptr thrown = std::current_exception()) std::rethrow_exception(thrown);
    } catch (const std::bad_alloc&) {
      halt_for_want_of_memory();
    } catch (const std::system_error& error) {
      if (error.code() == std::errc::resource_unavailable_try_again) halt_for_want_of_memory();
      usual();
    } catch (...) {
      usual();
    }
    usual();
  });
}

void raise_open_file_limit() {
  rlimit limit{};
  if (getrlimit(RLIMIT_NOFILE, &limit) != 0) return;
  limit.rlim_cur = limit.rlim_max;
  setrlimit(RLIMIT_NOFILE, &limit);
}

void use_small_stacks() {
  pthread_attr_t attributes;
  pthread_attr_init(&attributes);
  pthread_attr_setstacksize(&attributes, kSmallStackBytes);
  pthread_setattr_default_np(&attributes);
  pthread_attr_destroy(&attributes);
}

}  // namespace

Status adapt_to_resource_limits() {
  raise_open_file_limit();
  if (descriptor_limit() < kLeastDaemonDescriptors) {
    return fail(Errc::invalid_argument,
                "it may have only {} file descriptors, and needs {}; raise `ulimit -n` or LimitNOFILE",
                descriptor_limit(), kLeastDaemonDescriptors);
  }
  const MemoryLimits memory = find_memory_limits();
  REGROW_TRY(check_daemon_fits(memory));
  if (memory.address_space) use_small_stacks();
  explain_lack_of_memory();
  posix::shortage_handler = outwait_shortage;
  return {};
}

}  // namespace regrow
