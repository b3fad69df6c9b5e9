// The fault in which the serving node's clocks run 5% slow, which is all that a lease allows for (R14), and
// the node is then cut off. libfaketime slows the clocks, among them the lease's CLOCK_BOOTTIME.

#include <sys/stat.h>

#include <charconv>
#include <ctime>
#include <thread>

#include "cluster/chaos/scene.hpp"

namespace regrow::chaos {
namespace {

namespace fs = std::filesystem;
using std::chrono::milliseconds;

constexpr milliseconds kTimeToDrift{2000};

std::optional<fs::path> find_libfaketime() {
  for (const fs::path& folder : cli::entries_of("/usr/lib")) {
    fs::path library = folder / "faketime/libfaketimeMT.so.1";
    if (cli::is_present(library)) return library;
  }
  return std::nullopt;
}

std::vector<std::string> slow_environment(const fs::path& library) {
  // With jemalloc, libfaketime is called again while it initialises, and the node hangs. So libc's allocator
  // comes first.
  // libfaketime leaves the deadline of pthread_cond_clockwait as it is, so a timer would be late if the
  // faked clock were ahead of the kernel's monotonic clock. A clock that starts at 1 s is behind it: such a
  // wait ends at once, and its thread spins until the faked clock reaches the deadline.
  // A node that is replaced runs its program anew, which must not reset the clock.
  return {fmt::format("LD_PRELOAD={}:libc.so.6:libstdc++.so.6", library.string()),
          "FAKETIME=@1970-01-01 00:00:01 x0.95", "FAKETIME_DONT_RESET=1", "TZ=UTC0"};
}

// libfaketime removes its shared memory only in an exit handler, which a node does not run.
class FaketimeFiles {
 public:
  explicit FaketimeFiles(pid_t pid) : pid_(pid) {}
  FaketimeFiles(const FaketimeFiles&) = delete;
  FaketimeFiles& operator=(const FaketimeFiles&) = delete;
  ~FaketimeFiles() {
    for (const char* name : {"faketime_shm", "sem.faketime_sem"})
      cli::try_remove(fmt::format("/dev/shm/{}_{}", name, pid_));
  }

 private:
  pid_t pid_;
};

// When a log's last line was written.
struct LineTime {
  milliseconds real;  // By the kernel's clock, as the file has it.
  milliseconds own;   // By the node's clock, as the line has it.
};

Result<LineTime> time_of_last_line(const fs::path& log) {
  struct stat file {};
  if (::stat(log.c_str(), &file) != 0) return posix::failure("stat", log.string(), errno);
  // The lines that were added since the call of stat are left out.
  const std::string text = cli::read_text_file(log).substr(0, static_cast<std::size_t>(file.st_size));
  const std::string line = text.substr(text.rfind('\n', text.size() - 2) + 1);
  std::tm time{};
  const char* const fraction = ::strptime(line.c_str(), "%Y-%m-%dT%H:%M:%S.", &time);
  int ms = 0;
  if (fraction == nullptr || std::from_chars(fraction, line.c_str() + line.size(), ms).ec != std::errc())
    return fail(Errc::internal, "the last line of {} has no time", log.string());
  return LineTime{std::chrono::seconds(file.st_mtim.tv_sec) + milliseconds(file.st_mtim.tv_nsec / 1'000'000),
                  std::chrono::seconds(::timegm(&time)) + milliseconds(ms)};
}

Result<std::string> cut_off_slow_node(Scene& scene) {
  const cli::ClusterPaths paths = scene.cluster.paths().of_standby(kStandbyName);
  const std::optional<cli::Process> node = paths.find_daemon(Role::node);
  if (!node) return fail(Errc::internal, "the node with the slow clock has ended");
  const FaketimeFiles files(node->pid());

  REGROW_LET(first, time_of_last_line(paths.log_file(Role::node)));
  std::this_thread::sleep_for(kTimeToDrift);
  scene.cut_both_links(Cut::both);
  REGROW_LET(remark, scene.await_takeover());
  // The node logs that it was replaced, once it hears so.
  scene.cut_both_links(Cut::none);
  REGROW_TRY(scene.await_readiness());
  REGROW_LET(last, time_of_last_line(paths.log_file(Role::node)));
  if (last.real <= first.real) return fail(Errc::internal, "the node logged nothing when it was replaced");
  const std::int64_t lag = 1000 - 1000 * (last.own - first.own) / (last.real - first.real);
  if (lag < 30 || lag > 70)
    return fail(Errc::internal, "the node's clock lost {} ms a second, and should lose 50", lag);
  return fmt::format("{}, from a node whose clock lost {} ms a second", remark, lag);
}

}  // namespace

void add_slow_clock_fault(std::vector<FaultKind>& kinds) {
  constexpr const char* kName = "failover-slow-clock";
  constexpr auto kClients = FaultKind::Clients::may_fail;
  if (const std::optional<fs::path> library = find_libfaketime()) {
    kinds.push_back(fault_with_standby(kName, kClients, Wiring::server_behind_links, cut_off_slow_node,
                                       slow_environment(*library)));
    return;
  }
  kinds.push_back({kName, kClients, [](FaultContext&) -> Result<Injected> {
                     return Injected{.remark = "it needs the package libfaketime", .skipped = true};
                   }});
}

}  // namespace regrow::chaos
