#include "common/io/folder_facts.hpp"

#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include <filesystem>
#include <fstream>
#include <set>
#include <sstream>

#include "common/posix.hpp"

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

// Btrfs, for one, gives its files a device number of its own.
std::string mount_source(const std::string& folder) {
  std::error_code error;
  const std::string path = fs::canonical(folder, error) / "";
  std::ifstream mounts("/proc/self/mounts");
  std::string best_source;
  std::size_t best_size = 0;
  for (std::string line; std::getline(mounts, line);) {
    std::string source;
    std::string point;
    std::istringstream(line) >> source >> point;
    if (point.size() < best_size || !path.starts_with((fs::path(point) / "").string())) continue;
    best_size = point.size();
    best_source = source;
  }
  return best_source;
}

std::set<std::string> disks_under(const std::string& folder, dev_t device) {
  const fs::path devices = "/sys/dev/block";
  std::set<std::string> disks;
  add_disks_under(devices / number_of(device), disks);
  if (!disks.empty()) return disks;
  const std::string source = mount_source(folder);
  if (struct stat facts{};
      source.starts_with("/dev/") && ::stat(source.c_str(), &facts) == 0 && S_ISBLK(facts.st_mode))
    add_disks_under(devices / number_of(facts.st_rdev), disks);
  // Two folders of one file system fail together, whatever lies under it.
  if (disks.empty()) disks.insert("device " + number_of(device));
  return disks;
}

}  // namespace

Result<FolderFacts> describe_folder(const std::string& folder) {
  // If more than the folder itself is missing, its disk is most likely not mounted.
  struct stat facts {};
  const bool is_missing = ::stat(folder.c_str(), &facts) != 0 && errno == ENOENT;
  const std::string existing = is_missing ? posix::parent_folder(folder) : folder;
  if (::stat(existing.c_str(), &facts) != 0) return posix::failure("reach", existing);
  if (!S_ISDIR(facts.st_mode)) return posix::failure("write to", folder, ENOTDIR);
  struct statvfs space {};
  if (::access(existing.c_str(), W_OK | X_OK) != 0 || ::statvfs(existing.c_str(), &space) != 0)
    return posix::failure("write to", folder);

  std::string host;
  std::ifstream("/proc/sys/kernel/random/boot_id") >> host;
  FolderFacts result{.free_bytes = std::uint64_t{space.f_bavail} * space.f_frsize};
  for (const std::string& disk : disks_under(existing, facts.st_dev))
    result.disks.push_back(fmt::format("{}/{}", host, disk));
  return result;
}

}  // namespace regrow
