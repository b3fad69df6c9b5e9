#include "common/io/folder_facts.hpp"

#include <fcntl.h>
#include <linux/btrfs.h>
#include <linux/magic.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <sys/statvfs.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include <filesystem>
#include <fstream>
#include <set>

#include "common/base/posix.hpp"

namespace regrow {
namespace {
namespace fs = std::filesystem;

std::string number_of(dev_t device) { return fmt::format("{}:{}", major(device), minor(device)); }

// `device` is a block device's folder in /sys.
void add_disks_under(const fs::path& device, std::set<std::string>& disks) {
  std::error_code error;
  fs::path real = fs::canonical(device, error);
  if (error) return;
  if (fs::exists(real / "partition", error)) real = real.parent_path();
  bool is_stacked = false;
  for (fs::directory_iterator lower(real / "slaves", error), end; !error && lower != end;
       lower.increment(error)) {
    is_stacked = true;
    add_disks_under(lower->path(), disks);
  }
  if (!is_stacked) disks.insert(real.filename());
}

// Btrfs gives each subvolume a device number of its own, and may lie on several disks. They are found without
// /dev, which a container or a service's sandbox hides.
void add_btrfs_disks(const std::string& folder, std::set<std::string>& disks) {
  const Result<posix::Descriptor> opened = posix::open(folder, O_RDONLY | O_DIRECTORY);
  btrfs_ioctl_fs_info_args info{};
  if (!opened || ::ioctl(opened->get(), BTRFS_IOC_FS_INFO, &info) != 0) return;
  std::string id = to_hex(info.fsid);
  for (const std::size_t dash : {8, 13, 18, 23}) id.insert(dash, "-");
  std::error_code error;
  for (fs::directory_iterator member("/sys/fs/btrfs/" + id + "/devices", error), end; !error && member != end;
       member.increment(error)) {
    add_disks_under(member->path(), disks);
  }
  if (disks.empty()) disks.insert("btrfs " + id);
}

std::set<std::string> disks_under(const std::string& folder, dev_t device) {
  std::set<std::string> disks;
  add_disks_under(fs::path("/sys/dev/block") / number_of(device), disks);
  if (struct statfs kind{}; ::statfs(folder.c_str(), &kind) == 0 && kind.f_type == BTRFS_SUPER_MAGIC)
    add_btrfs_disks(folder, disks);
  // Two folders of one file system fail together, whatever lies under it.
  if (disks.empty()) disks.insert("device " + number_of(device));
  return disks;
}

}  // namespace

std::string boot_id() {
  std::string id;
  std::ifstream("/proc/sys/kernel/random/boot_id") >> id;
  return id;
}

Result<FolderFacts> describe_folder(const std::string& folder) {
  // If the folder's parent is missing too, its disk is most likely not mounted.
  struct stat facts {};
  const bool is_missing = ::stat(folder.c_str(), &facts) != 0 && errno == ENOENT;
  const std::string existing = is_missing ? posix::parent_folder(folder) : folder;
  if (::stat(existing.c_str(), &facts) != 0) return posix::failure("reach", existing);
  if (!S_ISDIR(facts.st_mode)) return posix::failure("write to", folder, ENOTDIR);
  struct statvfs space {};
  if (::access(existing.c_str(), W_OK | X_OK) != 0 || ::statvfs(existing.c_str(), &space) != 0)
    return posix::failure("write to", folder);

  const std::string host = boot_id();
  FolderFacts result{.free_bytes = std::uint64_t{space.f_bavail} * space.f_frsize};
  for (const std::string& disk : disks_under(existing, facts.st_dev))
    result.disks.push_back(fmt::format("{}/{}", host, disk));
  return result;
}

}  // namespace regrow
