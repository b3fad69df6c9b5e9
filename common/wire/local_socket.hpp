#pragma once

#include "common/base/posix.hpp"
#include "common/wire/address.hpp"

// Plain sockets on this host, beside ZeroMQ's. A Unix socket is for its owner and root alone.
namespace regrow {

// How the name of a folder begins that `regrow` chooses for sockets when the cluster's own path will not do.
// Not $TMPDIR, which may be as long as the cluster's own path, and may differ from one command to the next.
inline constexpr std::string_view kShortSocketFolder = "/tmp/regrow-sockets-";

// A blocking connection to a Unix socket, or to a port of 127.0.0.1. Errc::not_found if nothing listens
// there.
Result<posix::Descriptor> dial_local(const Address& address);

// Errc::denied if the socket's folder is another user's, who could pose as the daemon.
Status check_socket_user(const std::string& path);

// Makes the socket's folder. ZeroMQ deletes whatever is at the path before it binds, so this fails unless
// that is nothing, or a socket on which nobody listens. Any user can make a kShortSocketFolder first, so
// that must be a real folder of this user, root too, and closed to all others.
Status prepare_socket(const std::string& path);

// Deletes the socket's file, if it is this process that listens there.
void remove_own_socket(const std::string& path);

// Whether prepare_socket and a bind succeed. Some file systems have no sockets. It leaves none behind.
bool can_be_socket(const std::string& path);

}  // namespace regrow
