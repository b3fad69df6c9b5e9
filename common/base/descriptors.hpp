#pragma once

#include <cstddef>

#include "common/base/error.hpp"

// This process's file descriptors, and how a daemon shares them between its callers and its own work.
namespace regrow {

inline constexpr std::size_t kLeastDaemonDescriptors = 256;

// The soft limit, as `ulimit -n` shows it.
std::size_t descriptor_limit();

// The highest quarter of the descriptor numbers is reserved for a daemon's own files and connections. The
// kernel gives out the lowest free number, and a daemon closes any accepted connection that gets a reserved
// number. So callers can never use up the descriptors that the daemon needs.
bool is_reserved_descriptor(int descriptor);

// How many callers fit below the reserve, beside an idle daemon's own descriptors and a few for HTTP.
std::size_t room_for_callers(std::size_t limit);

// Fails with Errc::unavailable if fewer than `count` descriptors are free. It opens none to find out, so it
// disturbs no other thread.
Status require_free_descriptors(std::size_t count);

}  // namespace regrow
