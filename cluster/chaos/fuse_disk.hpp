#pragma once

#include <atomic>
#include <thread>
#include <vector>

#include "cluster/chaos/mounts.hpp"

struct fuse;

namespace regrow::chaos {

// A FUSE file system that can be told to become read-only or to hang. Until then it passes every call on to a
// folder beside the mount point. A thread of this process serves it, so this process must not touch its files
// once it hangs. Destruction fails the calls that still wait, and removes the files.
class FuseDisk final : public Mount {
 public:
  enum class Mode : std::uint8_t { healthy, read_only, hung, gone };

  static Result<std::unique_ptr<FuseDisk>> mount(const std::string& folder);
  ~FuseDisk() override;

  void set_mode(Mode mode);

 private:
  struct Operations;

  explicit FuseDisk(const std::string& folder) : Mount(folder), store_(folder + ".fuse") {}

  std::string store_;
  std::atomic<Mode> mode_ = Mode::healthy;
  // Only the server thread uses these. An aborted connection releases no file, so the destructor closes them.
  std::vector<int> open_files_;
  fuse* fuse_ = nullptr;
  std::thread server_;
};

}  // namespace regrow::chaos
