#pragma once

#include <cstdint>
#include <memory>
#include <string>

#include "common/base/error.hpp"

// Disks that can be made to fail. Each disk is mounted on a folder for as long as its object lives. An error
// from `mount` means that this host cannot provide such a disk, and says why.
namespace regrow::chaos {

// Makes later mounts visible only to this process and its children, so that no mount can outlive them. Call
// it before any thread starts.
Status enter_private_mounts();

// Unmounts the folder when it is destroyed. Files that are still open keep the disk until they are closed.
class Mount {
 public:
  Mount(const Mount&) = delete;
  Mount& operator=(const Mount&) = delete;
  virtual ~Mount() { unmount(); }

  const std::string& folder() const { return folder_; }

 protected:
  explicit Mount(std::string folder) : folder_(std::move(folder)) {}

  Status attach(const std::string& source, const char* type, const std::string& options);
  void unmount(int flags = 0);

 private:
  std::string folder_;
  bool mounted_ = false;
};

// ext4 on a loop device. The image file is unlinked at once, so its space is freed however the process ends.
class LoopDisk final : public Mount {
 public:
  static Result<std::unique_ptr<LoopDisk>> mount(const std::string& folder);

  // From now on, every read, write and sync gives EIO.
  Status shut_down();

 private:
  using Mount::Mount;
};

// A tmpfs of limited size, which a restore can fill.
class SmallDisk final : public Mount {
 public:
  static Result<std::unique_ptr<SmallDisk>> mount(const std::string& folder, std::uint64_t bytes);

  Status resize(std::uint64_t bytes);

 private:
  using Mount::Mount;
};

}  // namespace regrow::chaos
