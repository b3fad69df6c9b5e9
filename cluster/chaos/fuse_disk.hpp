#pragma once

#include <atomic>
#include <thread>
#include <vector>

#include "cluster/chaos/mounts.hpp"

struct fuse;

namespace regrow::chaos {

// A FUSE file system that passes all on to a folder beside its own, from a thread of this process, until it
// is told to misbehave. Once it hangs, this process must not touch its files. Destruction fails whatever
// still waits, and removes the files.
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
  std::vector<int> open_files_;  // The server's. An aborted connection releases none.
  fuse* fuse_ = nullptr;
  std::thread server_;
};

}  // namespace regrow::chaos
