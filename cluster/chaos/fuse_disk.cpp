#include "cluster/chaos/fuse_disk.hpp"

#define FUSE_USE_VERSION 31
#include <fcntl.h>
#include <fuse.h>
#include <sys/mount.h>
#include <unistd.h>

#include <array>
#include <filesystem>

#include "common/base/posix.hpp"

namespace regrow::chaos {
namespace fs = std::filesystem;

// libfuse's callbacks, which run on the server thread.
struct FuseDisk::Operations {
  enum class Access : std::uint8_t { read, write };

  static FuseDisk& disk() { return *static_cast<FuseDisk*>(fuse_get_context()->private_data); }
  static std::string stored(const char* path) { return disk().store_ + path; }
  static int descriptor(const fuse_file_info* file) { return static_cast<int>(file->fh); }

  // There is one server thread, so a call that hangs holds up all later calls, as on a real disk.
  template <class Call>
  static int pass(Access access, Call call) {
    disk().mode_.wait(Mode::hung);
    const Mode mode = disk().mode_;
    if (mode == Mode::gone) return -EIO;
    if (mode == Mode::read_only && access == Access::write) return -EROFS;
    const auto result = call();
    return result < 0 ? -errno : static_cast<int>(result);
  }

  static int getattr(const char* path, struct stat* status, fuse_file_info* file) {
    return pass(Access::read, [&] {
      return file != nullptr ? fstat(descriptor(file), status) : lstat(stored(path).c_str(), status);
    });
  }

  static int readdir(const char* path, void* names, fuse_fill_dir_t add, off_t, fuse_file_info*,
                     fuse_readdir_flags) {
    return pass(Access::read, [&] {
      std::error_code error;
      for (fs::directory_iterator entry(stored(path), error); !error && entry != fs::directory_iterator();
           entry.increment(error)) {
        add(names, entry->path().filename().c_str(), nullptr, 0, {});
      }
      return 0;
    });
  }

  static int create(const char* path, mode_t mode, fuse_file_info* file) {
    return pass(Access::write, [&] {
      const int opened = ::open(stored(path).c_str(), (file->flags & ~O_DIRECT) | O_CLOEXEC, mode);
      if (opened < 0) return opened;
      file->fh = disk().open_files_.emplace_back(opened);
      file->direct_io = 1;
      return 0;
    });
  }

  static int open(const char* path, fuse_file_info* file) { return create(path, 0, file); }

  static int read(const char*, char* into, size_t size, off_t offset, fuse_file_info* file) {
    return pass(Access::read, [&] { return pread(descriptor(file), into, size, offset); });
  }

  static int write(const char*, const char* bytes, size_t size, off_t offset, fuse_file_info* file) {
    return pass(Access::write, [&] { return pwrite(descriptor(file), bytes, size, offset); });
  }

  static int truncate(const char* path, off_t size, fuse_file_info*) {
    return pass(Access::write, [&] { return ::truncate(stored(path).c_str(), size); });
  }

  static int rename(const char* from, const char* to, unsigned) {
    return pass(Access::write, [&] { return ::rename(stored(from).c_str(), stored(to).c_str()); });
  }

  static int unlink(const char* path) {
    return pass(Access::write, [&] { return ::unlink(stored(path).c_str()); });
  }

  // Nothing here outlives the disk, so nothing need be durable.
  static int sync(const char*, int, fuse_file_info*) {
    return pass(Access::write, [] { return 0; });
  }

  static fuse_operations table() {
    return {.getattr = getattr,
            .unlink = unlink,
            .rename = rename,
            .truncate = truncate,
            .open = open,
            .read = read,
            .write = write,
            .fsync = sync,
            .readdir = readdir,
            .fsyncdir = sync,
            .create = create};
  }
};

Result<std::unique_ptr<FuseDisk>> FuseDisk::mount(const std::string& folder) {
  std::unique_ptr<FuseDisk> disk(new FuseDisk(folder));
  std::error_code error;
  fs::create_directories(disk->store_, error);
  if (error) return posix::failure("create", disk->store_, error.value());

  // Mounted here and not by libfuse, which would print its errors instead of returning them.
  REGROW_LET(device, posix::open("/dev/fuse", O_RDWR));
  REGROW_TRY(disk->attach(
      "regrow-chaos", "fuse",
      fmt::format("fd={},rootmode=40000,user_id={},group_id={}", device.get(), getuid(), getgid())));

  std::string program = "regrow";
  std::array words{program.data()};
  fuse_args arguments{1, words.data(), 0};
  const fuse_operations operations = Operations::table();
  disk->fuse_ = fuse_new(&arguments, &operations, sizeof operations, disk.get());
  fuse_opt_free_args(&arguments);
  if (disk->fuse_ == nullptr ||
      fuse_mount(disk->fuse_, fmt::format("/dev/fd/{}", dup(device.get())).c_str()) != 0) {
    return fail(Errc::io, "libfuse cannot serve {}", folder);
  }
  disk->server_ = std::thread(fuse_loop, disk->fuse_);
  return disk;
}

FuseDisk::~FuseDisk() {
  set_mode(Mode::gone);
  // A forced unmount aborts the FUSE connection, which ends the server's loop.
  unmount(MNT_FORCE);
  if (server_.joinable()) server_.join();
  if (fuse_ != nullptr) fuse_destroy(fuse_);
  for (const int file : open_files_) close(file);
  std::error_code ignored;
  fs::remove_all(store_, ignored);
}

void FuseDisk::set_mode(Mode mode) {
  mode_ = mode;
  mode_.notify_all();
}

}  // namespace regrow::chaos
