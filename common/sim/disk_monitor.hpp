#pragma once

#include <optional>
#include <span>
#include <string_view>

#include "common/io/metadata.hpp"
#include "common/sim/inode.hpp"

namespace regrow::sim {

// One call on a MemoryDisk, or on a file or map of it. Its views end with the call.
struct DiskCall {
  enum class Kind { read, write, sync, truncate, commit, create, rename, remove, sync_folder };

  Kind kind = Kind::read;
  std::string_view path;  // For a rename, the source. A folder's path ends in a slash.
  const Inode* file = nullptr;
  // For a truncation, the new size. A monitor may change a write's offset, and so misdirect the write.
  std::uint64_t offset = 0;
  ByteView bytes;           // The bytes of a write.
  std::string_view target;  // The new path of a rename.
  std::span<const Metadata::Change> changes;

  // A monitor sets these two.
  std::optional<Errc> error;  // io or no_space.
  bool is_lost = false;       // A write succeeds, and changes nothing.
};

// Sees the calls that a living process makes on its disk, and may spoil them.
class DiskMonitor {
 public:
  virtual ~DiskMonitor() = default;

  virtual void before(DiskCall& call) = 0;
  // Called for all calls but reads, unless the process died in the call.
  virtual void after(const DiskCall& call, bool succeeded) = 0;
};

}  // namespace regrow::sim
