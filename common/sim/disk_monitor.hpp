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
  std::string_view path;  // A rename's source. A folder's ends in a slash.
  const Inode* file = nullptr;
  std::uint64_t offset = 0;  // Or a truncation's size. A monitor may change a write's, and so misdirect it.
  ByteView bytes;            // A write's.
  std::string_view target;   // A rename's.
  std::span<const Metadata::Change> changes;

  // Set by a monitor.
  std::optional<Errc> error;  // io or no_space.
  bool is_lost = false;       // A write succeeds, and changes nothing.
};

// Sees the calls that a living process makes on its disk, and may spoil them.
class DiskMonitor {
 public:
  virtual ~DiskMonitor() = default;

  virtual void before(DiskCall& call) = 0;
  // For all but reads, unless the process died in the call.
  virtual void after(const DiskCall& call, bool succeeded) = 0;
};

}  // namespace regrow::sim
