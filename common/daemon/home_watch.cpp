#include "common/daemon/home_watch.hpp"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <thread>
#include <vector>

#include "common/base/posix.hpp"
#include "common/config/home.hpp"
#include "common/telemetry/log.hpp"
#include "common/wire/local_socket.hpp"

namespace regrow {
namespace {

constexpr std::chrono::milliseconds kHomeWatchInterval{25};

// A file or folder that must stay where it is.
struct WatchedPath {
  // An I/O error does not count: a disk that fails has not lost the file, and the daemon may well get by
  // without that disk.
  bool is_gone() const {
    struct stat now {};
    if (::stat(path.c_str(), &now) != 0) return errno == ENOENT || errno == ENOTDIR;
    struct stat before {};
    return !may_be_replaced && ::fstat(held.get(), &before) == 0 &&
           (before.st_dev != now.st_dev || before.st_ino != now.st_ino);
  }

  std::string path;
  posix::Descriptor held;        // Keeps the inode's number from being used again.
  bool may_be_replaced = false;  // An editor saves a settings file as a new inode.
};

}  // namespace

void watch_home(const std::string& home, const std::string& config, const std::string& socket_path) {
  std::vector<WatchedPath> watched;
  const auto add = [&](const std::string& path, bool may_be_replaced) {
    Result<posix::Descriptor> held = posix::open(path, O_PATH);
    if (held) watched.push_back({path, std::move(*held), may_be_replaced});
    return held.has_value();
  };
  if (!home.empty() && add(home / home_file(config).filename(), true)) add(home, false);
  // prepare_socket makes the socket's folder. If it fails, the daemon reports the cause later, when it tries
  // to listen.
  if (!socket_path.empty() && prepare_socket(socket_path)) add(posix::parent_folder(socket_path), false);
  if (watched.empty()) return;
  std::thread([watched = std::move(watched)] {
    for (;; std::this_thread::sleep_for(kHomeWatchInterval)) {
      for (const WatchedPath& each : watched) {
        if (!each.is_gone()) continue;
        log::error("halting: {} has been deleted or moved; `regrow up` starts the cluster where it is now",
                   each.path);
        _exit(1);
      }
    }
  }).detach();
}

}  // namespace regrow
