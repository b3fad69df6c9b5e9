#pragma once

#include "common/address.hpp"
#include "common/posix.hpp"

// Plain sockets on this host, beside ZeroMQ's. A Unix socket is for its owner and root alone.
namespace regrow {

// A blocking connection to a Unix socket, or to a port of 127.0.0.1. Errc::not_found if nothing listens
// there.
Result<posix::Descriptor> dial_local(const Address& address);

// Errc::denied if the socket's folder is another user's, who could pose as the daemon.
Status check_socket_user(const std::string& path);

// Makes the socket's folder. ZeroMQ deletes whatever is at the path before it binds, so this fails unless
// that is nothing, or a socket on which nobody listens.
Status prepare_socket(const std::string& path);

// Deletes the socket's file, if it is this process that listens there.
void remove_own_socket(const std::string& path);

// Whether prepare_socket and a bind succeed. Some file systems have no sockets. It leaves none behind.
bool can_be_socket(const std::string& path);

}  // namespace regrow
