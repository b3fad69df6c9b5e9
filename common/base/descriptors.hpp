#pragma once

#include <cstddef>

#include "common/base/error.hpp"

// This process's file descriptors, and how a daemon shares them between its callers and its own work.
namespace regrow {

inline constexpr std::size_t kLeastDaemonDescriptors = 256;

// The soft limit, as `ulimit -n` shows it.
std::size_t descriptor_limit();

// The last quarter of the numbers is for a daemon's own files and connections. The kernel gives out the
// lowest free number, so a daemon that closes each accepted connection with such a number always has those.
bool is_reserved_descriptor(int descriptor);

// How many callers fit below the reserve, beside an idle daemon's own descriptors and a few for HTTP.
std::size_t room_for_callers(std::size_t limit);

// Errc::unavailable, with the way out, if fewer are free. It takes none, so it disturbs no other thread.
Status require_free_descriptors(std::size_t count);

}  // namespace regrow
