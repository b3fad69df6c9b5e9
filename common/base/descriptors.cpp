#include "common/base/descriptors.hpp"

#include <fcntl.h>
#include <sys/resource.h>

#include <algorithm>
#include <climits>

namespace regrow {
namespace {

constexpr std::size_t kIdleDaemonDescriptors = 80;

std::size_t first_reserved(std::size_t limit) { return limit - limit / 4; }

}  // namespace

std::size_t descriptor_limit() {
  rlimit limit{};
  ::getrlimit(RLIMIT_NOFILE, &limit);
  return std::min<rlim_t>(limit.rlim_cur, INT_MAX);
}

bool is_reserved_descriptor(int descriptor) {
  return static_cast<std::size_t>(descriptor) >= first_reserved(descriptor_limit());
}

std::size_t room_for_callers(std::size_t limit) {
  REGROW_ASSERT(limit >= kLeastDaemonDescriptors);
  return first_reserved(limit) / 8 * 7 - kIdleDaemonDescriptors;
}

Status require_free_descriptors(std::size_t count) {
  const std::size_t limit = descriptor_limit();
  for (std::size_t number = limit; number > 0 && count > 0; --number) {
    if (::fcntl(static_cast<int>(number - 1), F_GETFD) < 0) --count;
  }
  if (count == 0) return {};
  return fail(Errc::unavailable,
              "this process is out of file descriptors, of which it may have {}; close some files or "
              "connections, or raise `ulimit -n`",
              limit);
}

}  // namespace regrow
