#pragma once

#include <sys/types.h>

#include <optional>

namespace regrow::http {

// The user whose socket is at the other end of an accepted TCP connection, by the kernel's sock_diag(7). None
// if that end is not on this host, or is closed.
std::optional<uid_t> peer_user(int connection);

}  // namespace regrow::http
