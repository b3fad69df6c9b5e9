#include "common/io/posix_disk.hpp"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

#include <algorithm>
#include <climits>
#include <cstdio>
#include <filesystem>
#include <mutex>
#include <random>

#include "common/base/posix.hpp"
#include "common/base/shortage.hpp"
#include "common/format/checksum.hpp"
#include "common/io/folder_facts.hpp"
#include "common/io/gradual_free.hpp"

namespace regrow {
namespace {

using posix::Descriptor;
using posix::failure;
using posix::retry_on_shortage;
using posix::uninterrupted;

// A File on the machine's file system.
class PosixFile final : public File {
 public:
  PosixFile(Descriptor descriptor, std::string path, bool direct)
      : descriptor_(std::move(descriptor)), path_(std::move(path)), direct_(direct) {}
  ~PosixFile() override { close_gradually(std::move(descriptor_)); }

  Result<std::size_t> read_scattered(std::uint64_t offset, std::span<const std::span<char>> into) override {
    std::vector<iovec> buffers;
    buffers.reserve(into.size());
    for (const std::span<char> buffer : into) {
      if (!buffer.empty()) buffers.push_back({buffer.data(), buffer.size()});
    }
    std::size_t total = 0;
    for (std::span<iovec> rest = buffers; !rest.empty();) {
      const ssize_t count = retry_on_shortage([&] {
        return ::preadv(descriptor_.get(), rest.data(),
                        static_cast<int>(std::min<std::size_t>(rest.size(), IOV_MAX)),
                        static_cast<off_t>(offset + total));
      });
      if (count < 0) return failure("read", path_);
      total += count;
      // A direct read ends inside a sector only at the end of the file, and another direct read could not
      // start there.
      if (count == 0 || (direct_ && total % kSectorBytes != 0)) break;
      rest = skip(rest, count);
    }
    return total;
  }

  void read_ahead(std::uint64_t offset, std::size_t size) override {
    for (std::size_t done = 0; done < size; done += kAdviceBytes) {
      ::posix_fadvise(descriptor_.get(), static_cast<off_t>(offset + done),
                      static_cast<off_t>(std::min(size - done, kAdviceBytes)), POSIX_FADV_WILLNEED);
    }
  }

  Status write(std::uint64_t offset, ByteView bytes) override {
    return posix::write_all(descriptor_, path_, offset, bytes);
  }

  // The kernel reports a lost write to only one sync, and lets later syncs succeed. So syncs take turns, and
  // the failure is remembered (R9).
  Status sync() override {
    const std::lock_guard lock(sync_mutex_);
    if (synced_ && uninterrupted([&] { return ::fdatasync(descriptor_.get()); }) != 0) {
      synced_ = failure("sync", path_);
    }
    return synced_;
  }

  Result<std::uint64_t> size() override {
    REGROW_LET(status, examine());
    return status.st_size;
  }

  Status truncate(std::uint64_t size) override {
    if (retry_on_shortage([&] { return ::ftruncate(descriptor_.get(), static_cast<off_t>(size)); }) != 0) {
      return failure("resize", path_);
    }
    return {};
  }

  Status check_path() override {
    REGROW_LET(opened, examine());
    struct stat named {};
    if (retry_on_shortage([&] { return ::stat(path_.c_str(), &named); }) != 0)
      return Failure(Error{Errc::io, failure("find", path_).value().message});
    if (named.st_dev != opened.st_dev || named.st_ino != opened.st_ino) {
      return fail(Errc::io, "{} has been replaced by another file", path_);
    }
    return {};
  }

  bool is_direct() const override { return direct_; }

 private:
  static constexpr std::size_t kSectorBytes = 512;
  // The kernel cuts one advice short at the disk's read-ahead size, or its largest request if that is more.
  static constexpr std::size_t kAdviceBytes = 256 * kKiB;

  static std::span<iovec> skip(std::span<iovec> buffers, std::size_t bytes) {
    for (; !buffers.empty() && bytes >= buffers[0].iov_len; buffers = buffers.subspan(1))
      bytes -= buffers[0].iov_len;
    if (bytes > 0) buffers[0] = {static_cast<char*>(buffers[0].iov_base) + bytes, buffers[0].iov_len - bytes};
    return buffers;
  }

  Result<struct stat> examine() const {
    struct stat status {};
    if (::fstat(descriptor_.get(), &status) != 0) return failure("examine", path_);
    return status;
  }

  Descriptor descriptor_;
  std::string path_;
  bool direct_;
  std::mutex sync_mutex_;
  Status synced_;
};

// A flock on the folder, which ends when the descriptor is closed.
class PosixLock final : public FolderLock {
 public:
  // The open descriptor keeps the kernel from giving the folder's device and inode numbers to another folder.
  PosixLock(Descriptor folder, const struct stat& facts) : folder_(std::move(folder)) {
    std::string host = boot_id();
    if (host.empty()) host = fmt::format("{} {}", std::random_device()(), std::random_device()());
    id_ = checksum(fmt::format("{} {} {}", host, facts.st_dev, facts.st_ino), 0) | 1;
  }

  std::uint64_t id() const override { return id_; }

 private:
  Descriptor folder_;
  std::uint64_t id_ = 0;
};

// The Disk of production. It has no state.
class PosixDisk final : public Disk {
 public:
  Result<std::shared_ptr<File>> open(const std::string& path, OpenOptions options) override {
    REGROW_LET(descriptor, posix::open(path, (options.read_only ? O_RDONLY : O_RDWR) |
                                                 (options.create ? O_CREAT | O_EXCL : 0)));
    // Direct I/O is asked for afterwards, because an open that refuses O_DIRECT has already created the file.
    const bool direct = options.direct && ::fcntl(descriptor.get(), F_SETFL, O_DIRECT) == 0;
    return std::make_shared<PosixFile>(std::move(descriptor), path, direct);
  }

  Status rename(const std::string& from, const std::string& to) override {
    if (std::rename(from.c_str(), to.c_str()) == 0) return {};
    const int cause = errno;
    return failure(fmt::format("rename {} to", from), to, cause);
  }

  Status remove(const std::string& path) override {
    Result<Descriptor> file = posix::open(path, O_WRONLY | O_NOFOLLOW | O_NONBLOCK);
    if (std::remove(path.c_str()) != 0) return failure("remove", path);
    if (file) close_gradually(std::move(*file));
    return {};
  }

  Result<std::vector<std::string>> list(const std::string& folder) override {
    std::vector<std::string> names;
    std::error_code error;
    std::filesystem::directory_iterator entry;
    retry_on_shortage([&] {
      entry = std::filesystem::directory_iterator(folder, error);
      errno = error.value();
      return error ? -1 : 0;
    });
    for (; !error && entry != std::filesystem::directory_iterator(); entry.increment(error))
      names.push_back(entry->path().filename());
    if (error) return failure("list", folder, error.value());
    std::sort(names.begin(), names.end());
    return names;
  }

  Status make_folder(const std::string& folder) override {
    const std::string parent = posix::parent_folder(folder);
    std::error_code ignored;
    if (std::filesystem::is_directory(folder, ignored)) {
      // Whoever made the folder may have died before syncing its parent. A failure is ignored, since this
      // user may have no right to open the parent.
      static_cast<void>(sync_folder(parent));
      return {};
    }
    if (parent != folder) REGROW_TRY(make_folder(parent));
    if (::mkdir(folder.c_str(), 0755) != 0) {
      const int cause = errno == EEXIST ? ENOTDIR : errno;
      // Another daemon may have just made the same one.
      if (!std::filesystem::is_directory(folder, ignored)) return failure("make the folder", folder, cause);
    }
    return sync_folder(parent);
  }

  Status sync_folder(const std::string& folder) override { return posix::sync_folder(folder); }

  Result<std::unique_ptr<FolderLock>> lock(const std::string& folder) override {
    REGROW_LET(descriptor, posix::open(folder, O_RDONLY | O_DIRECTORY));
    if (uninterrupted([&] { return ::flock(descriptor.get(), LOCK_EX | LOCK_NB); }) != 0) {
      if (errno != EWOULDBLOCK) return failure("lock", folder);
      return fail(Errc::busy, "{} is in use by another process; stop that one, or choose another folder",
                  folder);
    }
    struct stat facts {};
    if (::fstat(descriptor.get(), &facts) != 0) return failure("lock", folder);
    return std::make_unique<PosixLock>(std::move(descriptor), facts);
  }

  Result<FolderFacts> describe(const std::string& folder) override { return describe_folder(folder); }
};

}  // namespace

std::unique_ptr<Disk> make_posix_disk() { return std::make_unique<PosixDisk>(); }

}  // namespace regrow
