#include "common/io/gradual_free.hpp"

#include <fcntl.h>
#include <pthread.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <csignal>
#include <system_error>
#include <thread>

namespace regrow {
namespace {

constexpr off_t kStepBytes = 2 * kMiB;
// A rest is this many times as long as its step, so a file system that frees quickly is hardly slowed.
constexpr int kRestFactor = 15;
constexpr std::chrono::milliseconds kLongestRest{50};
// Files beyond this many are freed at once, so that space comes back however fast files are deleted.
constexpr int kMostFiles = 16;

std::atomic<int> files_being_freed = 0;

// The kernel grants a write lease only to a file's sole opener. If someone opens the file during the lease,
// the kernel sends a signal, so SIGURG is chosen, which is ignored by default.
bool is_only_opener(int file) {
  return ::fcntl(file, F_SETSIG, SIGURG) == 0 && ::fcntl(file, F_SETLEASE, F_WRLCK) == 0 &&
         ::fcntl(file, F_SETLEASE, F_UNLCK) == 0;
}

// A file that replaces this one may be about to need as much space, and cannot wait for a gradual free.
bool is_short_of_room(int file, off_t size) {
  struct statvfs room {};
  return ::fstatvfs(file, &room) != 0 || room.f_bavail * room.f_frsize < 2 * static_cast<std::uint64_t>(size);
}

void shrink(const posix::Descriptor& file, off_t size) {
  using Clock = std::chrono::steady_clock;
  pthread_setname_np(pthread_self(), "gradual-free");
  while (size > 0 && !is_short_of_room(file.get(), size)) {
    size = (size - 1) / kStepBytes * kStepBytes;
    const Clock::time_point began = Clock::now();
    if (::ftruncate(file.get(), size) != 0) break;
    std::this_thread::sleep_for(
        std::min<Clock::duration>(kRestFactor * (Clock::now() - began), kLongestRest));
  }
  --files_being_freed;
}

}  // namespace

void close_gradually(posix::Descriptor file) {
  struct stat status {};
  if (::fstat(file.get(), &status) != 0 || status.st_nlink > 0 || status.st_size <= 2 * kStepBytes ||
      is_short_of_room(file.get(), status.st_size) || !is_only_opener(file.get())) {
    return;
  }
  try {
    if (++files_being_freed <= kMostFiles)
      return std::thread(shrink, std::move(file), status.st_size).detach();
  } catch (const std::system_error&) {
    // Without a thread, it is freed at once.
  }
  --files_being_freed;
}

}  // namespace regrow
