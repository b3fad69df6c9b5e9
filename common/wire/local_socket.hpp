#pragma once

#include "common/base/posix.hpp"
#include "common/wire/address.hpp"

// Plain sockets on this host, beside ZeroMQ's. A Unix socket is for its owner and root alone.
namespace regrow {

// When a cluster's own path is unfit for sockets, `regrow` puts them in a folder whose name begins with this.
// It does not use $TMPDIR, which may be too long as well, and may differ from one command to the next.
inline constexpr std::string_view kShortSocketFolder = "/tmp/regrow-sockets-";

// A blocking connection to a Unix socket, or to a port of 127.0.0.1. Errc::not_found if nothing listens
// there.
Result<posix::Descriptor> dial_local(const Address& address);

// Errc::denied if the socket's folder is another user's, who could pose as the daemon.
Status check_socket_user(const std::string& path);

// Makes the socket's folder, and checks that binding is safe. ZeroMQ deletes whatever is at the path before
// it binds. So this fails unless the path is free, or has a socket on which nobody listens. Another user
// could have made a kShortSocketFolder first. So such a folder must be no link, belong to this user (even if
// that is root), and be closed to all others.
Status prepare_socket(const std::string& path);

// Deletes the socket's file, if it is this process that listens there.
void remove_own_socket(const std::string& path);

// Whether prepare_socket and a bind succeed. Some file systems have no sockets. It leaves no socket behind.
bool can_be_socket(const std::string& path);

}  // namespace regrow
