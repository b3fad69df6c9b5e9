#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "common/base/error.hpp"

// How much memory this process may have, and what follows for the node's pool.
namespace regrow {

struct MemoryLimit {
  std::uint64_t bytes = 0;
  std::string source;  // For messages, such as "its cgroup's limit".
};

struct MemoryLimits {
  MemoryLimit resident;                      // The machine's memory, or a cgroup's limit.
  std::optional<MemoryLimit> address_space;  // Counts what is mapped, even if it is never touched.
};

MemoryLimits find_memory_limits();
// The lowest limit of this process's cgroup and those above it, of version 1 or 2. `root` is the folder that
// holds proc/ and the mount points.
std::optional<std::uint64_t> cgroup_memory_limit(const std::string& root = "");

// Fails if no daemon could work within the limits.
Status check_daemon_fits(const MemoryLimits& limits);
// A quarter of the memory that the process may have, up to the setting's own default. The other daemons,
// large requests and the kernel's cache need the rest.
std::uint64_t default_buffer_pool(const MemoryLimits& limits);
Status check_buffer_pool(const MemoryLimits& limits, std::uint64_t pool);

}  // namespace regrow
