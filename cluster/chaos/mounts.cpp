#include "cluster/chaos/mounts.hpp"

#include <fcntl.h>
#include <linux/loop.h>
#include <sched.h>
#include <sys/ioctl.h>
#include <sys/mount.h>
#include <unistd.h>

#include <csignal>

#include "cluster/admin/folder/process.hpp"
#include "common/base/posix.hpp"

namespace regrow::chaos {
namespace {

constexpr std::uint64_t kImageBytes = 1 * kGiB;

Status make_file_system(const std::string& image) {
  const std::string output = image + ".log";
  REGROW_LET(mkfs, cli::Process::spawn({"/sbin/mkfs.ext4", "-q", "-F", "-E",
                                        "lazy_itable_init=1,lazy_journal_init=1,nodiscard", image},
                                       {.output = output, .errors = output}));
  if (mkfs.wait(std::chrono::seconds(30)) && mkfs.exit_status() == 0) return {};
  REGROW_TRY(mkfs.signal(SIGKILL));
  return fail(Errc::io, "mkfs.ext4 failed: {}", quoted_text(cli::read_text_file(output)));
}

struct LoopDevice {
  std::string path;
  posix::Descriptor descriptor;
};

// The kernel frees the device once nothing has it open or mounted.
Result<LoopDevice> bind_loop_device(const posix::Descriptor& image) {
  constexpr int kAttempts = 8;
  REGROW_LET(control, posix::open("/dev/loop-control", O_RDWR));
  for (int attempt = 1;; ++attempt) {
    const int number = ioctl(control.get(), LOOP_CTL_GET_FREE);
    if (number < 0) return posix::failure("find", "a free loop device");
    const std::string path = fmt::format("/dev/loop{}", number);
    REGROW_LET(device, posix::open(path, O_RDWR));
    loop_config config{.fd = static_cast<std::uint32_t>(image.get())};
    config.info.lo_flags = LO_FLAGS_AUTOCLEAR;
    if (ioctl(device.get(), LOOP_CONFIGURE, &config) == 0) return LoopDevice{path, std::move(device)};
    // Another process may have taken the device first.
    if (errno != EBUSY || attempt == kAttempts) return posix::failure("set up", path);
  }
}

}  // namespace

Status enter_private_mounts() {
  if (unshare(CLONE_NEWNS) == 0 && ::mount(nullptr, "/", nullptr, MS_REC | MS_PRIVATE, nullptr) == 0)
    return {};
  return fail(Errc::io, "mounting a disk needs root, with CAP_SYS_ADMIN ({})", std::strerror(errno));
}

Status Mount::attach(const std::string& source, const char* type, const std::string& options) {
  std::error_code ignored;
  std::filesystem::create_directories(folder_, ignored);
  mounted_ = ::mount(source.c_str(), folder_.c_str(), type, MS_NOSUID | MS_NODEV, options.c_str()) == 0;
  if (!mounted_) return posix::failure(fmt::format("mount {} on", type), folder_);
  return {};
}

void Mount::unmount(int flags) {
  if (std::exchange(mounted_, false)) umount2(folder_.c_str(), MNT_DETACH | flags);
}

Result<std::unique_ptr<LoopDisk>> LoopDisk::mount(const std::string& folder) {
  const std::string path = folder + ".ext4";
  REGROW_LET(image, posix::open(path, O_RDWR | O_CREAT | O_TRUNC));
  if (ftruncate(image.get(), kImageBytes) != 0) return posix::failure("resize", path);
  const Status made = make_file_system(path);
  unlink(path.c_str());
  REGROW_TRY(made);
  REGROW_LET(device, bind_loop_device(image));
  std::unique_ptr<LoopDisk> disk(new LoopDisk(folder));
  REGROW_TRY(disk->attach(device.path, "ext4", "errors=continue,noinit_itable"));
  return disk;
}

Status LoopDisk::shut_down() {
  // EXT4_IOC_SHUTDOWN and EXT4_GOING_FLAGS_NOLOGFLUSH, which Debian 12's headers do not have.
  constexpr auto kShutdown = _IOR('X', 125, std::uint32_t);
  constexpr std::uint32_t kWithoutFlush = 2;
  REGROW_LET(root, posix::open(folder(), O_RDONLY | O_DIRECTORY));
  if (ioctl(root.get(), kShutdown, &kWithoutFlush) != 0) return posix::failure("shut down", folder());
  return {};
}

Result<std::unique_ptr<SmallDisk>> SmallDisk::mount(const std::string& folder, std::uint64_t bytes) {
  std::unique_ptr<SmallDisk> disk(new SmallDisk(folder));
  REGROW_TRY(disk->attach("regrow-chaos", "tmpfs", fmt::format("size={}", bytes)));
  return disk;
}

Status SmallDisk::resize(std::uint64_t bytes) {
  const std::string options = fmt::format("size={}", bytes);
  if (::mount(nullptr, folder().c_str(), nullptr, MS_REMOUNT, options.c_str()) == 0) return {};
  return posix::failure("resize", folder());
}

}  // namespace regrow::chaos
