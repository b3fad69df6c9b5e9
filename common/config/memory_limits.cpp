#include "common/config/memory_limits.hpp"

#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <fstream>
#include <sstream>

#include "common/config/settings.hpp"

namespace regrow {
namespace {

// What a daemon takes without a pool. Its address space also holds the libraries and the threads' stacks.
constexpr std::uint64_t kDaemonResidentBytes = 48 * kMiB;
constexpr std::uint64_t kDaemonAddressBytes = 256 * kMiB;
constexpr std::uint64_t kLeastDefaultPoolBytes = 4 * kMiB;

bool lists_memory(const std::string& names) { return ("," + names + ",").find(",memory,") != names.npos; }

// Each line of the file is ID:CONTROLLERS:PATH, and version 2 names no controllers.
std::optional<std::string> own_cgroup(const std::string& root, bool is_version_2) {
  std::ifstream file(root + "/proc/self/cgroup");
  for (std::string id, controllers, path;
       std::getline(file, id, ':') && std::getline(file, controllers, ':') && std::getline(file, path);) {
    if (is_version_2 ? controllers.empty() : lists_memory(controllers)) return path;
  }
  return std::nullopt;
}

std::uint64_t left_after(const MemoryLimit& limit, std::uint64_t taken) {
  return limit.bytes - std::min(limit.bytes, taken);
}

std::string whole_mebibytes(std::uint64_t bytes) { return format_size(bytes / kMiB * kMiB); }

}  // namespace

std::optional<std::uint64_t> cgroup_memory_limit(const std::string& root) {
  std::optional<std::uint64_t> lowest;
  const auto read_limit = [&](const std::string& file) {
    // Where there is no limit, the file is missing or says "max".
    if (std::uint64_t bytes = 0; std::ifstream(file) >> bytes)
      lowest = std::min(bytes, lowest.value_or(bytes));
  };
  std::ifstream mounts(root + "/proc/self/mountinfo");
  for (std::string line; std::getline(mounts, line);) {
    // ID PARENT DEVICE TOP POINT ... - TYPE SOURCE OPTIONS. A container sees only the groups from TOP down.
    std::string word;
    std::string top;
    std::string point;
    std::string type;
    std::string options;
    std::istringstream words(line);
    words >> word >> word >> word >> top >> point;
    while (words >> word && word != "-") continue;
    words >> type >> word >> options;
    const bool is_version_2 = type == "cgroup2";
    if (!is_version_2 && (type != "cgroup" || !lists_memory(options))) continue;
    const std::optional<std::string> own = own_cgroup(root, is_version_2);
    if (top == "/") top.clear();
    if (!own || !(*own + "/").starts_with(top + "/")) continue;
    for (std::string group = own->substr(top.size());; group.erase(group.rfind('/'))) {
      const std::string files = fmt::format("{}{}{}/memory.", root, point, group);
      read_limit(files + (is_version_2 ? "max" : "limit_in_bytes"));
      if (is_version_2) read_limit(files + "high");
      if (group.empty()) break;
    }
  }
  return lowest;
}

MemoryLimits find_memory_limits() {
  const auto machine_bytes = static_cast<std::uint64_t>(::sysconf(_SC_PHYS_PAGES) * ::sysconf(_SC_PAGESIZE));
  MemoryLimits limits{{machine_bytes, "the machine's memory"}};
  if (const auto cgroup = cgroup_memory_limit(); cgroup && *cgroup < machine_bytes)
    limits.resident = {*cgroup, "the memory limit of its container or cgroup"};
  for (const auto& [resource, source] : {std::pair(RLIMIT_AS, "its limit of address space (ulimit -v)"),
                                         std::pair(RLIMIT_DATA, "its limit of data (ulimit -d)")}) {
    rlimit limit{};
    if (::getrlimit(resource, &limit) != 0 || limit.rlim_cur == RLIM_INFINITY) continue;
    if (!limits.address_space || limit.rlim_cur < limits.address_space->bytes)
      limits.address_space = {limit.rlim_cur, source};
  }
  return limits;
}

Status check_daemon_fits(const MemoryLimits& limits) {
  const auto check = [](const MemoryLimit& limit, std::uint64_t needed) -> Status {
    if (limit.bytes >= needed) return {};
    return fail(Errc::invalid_argument,
                "{} is {}, and a daemon needs {}, the node also its node.buffer_pool; raise that limit",
                limit.source, whole_mebibytes(limit.bytes), format_size(needed));
  };
  REGROW_TRY(check(limits.resident, kDaemonResidentBytes));
  return limits.address_space ? check(*limits.address_space, kDaemonAddressBytes) : Status();
}

std::uint64_t default_buffer_pool(const MemoryLimits& limits) {
  std::uint64_t room = limits.resident.bytes;
  if (limits.address_space) room = std::min(room, left_after(*limits.address_space, kDaemonAddressBytes));
  return std::clamp(room / 4 / kMiB * kMiB, kLeastDefaultPoolBytes, Settings::Node().buffer_pool);
}

Status check_buffer_pool(const MemoryLimits& limits, std::uint64_t pool) {
  const auto check = [&](const MemoryLimit& limit, std::uint64_t largest) -> Status {
    largest = std::max(largest, kLeastDefaultPoolBytes);
    if (pool <= largest) return {};
    return fail(Errc::invalid_argument,
                "node.buffer_pool = {} does not fit, since {} is {}; set node.buffer_pool to at most {}, "
                "remove the setting to get a pool that fits, or provide more memory",
                format_size(pool), limit.source, whole_mebibytes(limit.bytes), whole_mebibytes(largest));
  };
  // Each page of the pool needs about 2% more memory for its frame.
  const std::uint64_t resident = left_after(limits.resident, kDaemonResidentBytes) / 51 * 50;
  // The allocator rounds a large mapping up by as much as a quarter.
  const std::uint64_t mapped =
      limits.address_space ? left_after(*limits.address_space, kDaemonAddressBytes) / 4 * 3 : resident;
  return mapped < resident ? check(*limits.address_space, mapped) : check(limits.resident, resident);
}

}  // namespace regrow
