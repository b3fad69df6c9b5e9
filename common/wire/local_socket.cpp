#include "common/wire/local_socket.hpp"

#include <netinet/in.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

namespace regrow {
namespace {

sockaddr_un socket_at(const std::string& path) {
  sockaddr_un address{.sun_family = AF_UNIX};
  path.copy(address.sun_path, kMaxSocketPathBytes);
  return address;
}

void limit_sending(const posix::Descriptor& connection, timeval limit) {
  setsockopt(connection.get(), SOL_SOCKET, SO_SNDTIMEO, &limit, sizeof limit);
}

template <class Peer>
Result<posix::Descriptor> dial_peer(int family, const Peer& peer, const Address& address) {
  posix::Descriptor connection(socket(family, SOCK_STREAM | SOCK_CLOEXEC, 0));
  if (connection.get() < 0) return posix::failure("connect to", address.endpoint());
  // A listener with a full backlog would keep connect waiting.
  limit_sending(connection, {.tv_sec = 1});
  if (connect(connection.get(), reinterpret_cast<const sockaddr*>(&peer), sizeof peer) != 0) {
    if (errno == ECONNREFUSED) return fail(Errc::not_found, "nothing listens at {}", address.endpoint());
    return posix::failure("connect to", address.endpoint());
  }
  limit_sending(connection, {});
  return connection;
}

}  // namespace

Result<posix::Descriptor> dial_local(const Address& address) {
  if (address.is_socket()) return dial_peer(AF_UNIX, socket_at(address.path), address);
  const sockaddr_in port{
      .sin_family = AF_INET, .sin_port = htons(address.port), .sin_addr = {htonl(INADDR_LOOPBACK)}};
  return dial_peer(AF_INET, port, address);
}

Status check_socket_user(const std::string& path) {
  struct stat folder {};
  const bool is_shut_out = ::access(path.c_str(), W_OK) != 0 && errno == EACCES;
  const bool is_anothers = ::stat(posix::parent_folder(path).c_str(), &folder) == 0 && ::geteuid() != 0 &&
                           folder.st_uid != 0 && folder.st_uid != ::geteuid();
  if (!is_shut_out && !is_anothers) return {};
  return fail(Errc::denied,
              "ipc://{} belongs to another user; run this as that user, or give the cluster a tcp:// address",
              path);
}

Status prepare_socket(const std::string& path) {
  const std::string folder = posix::parent_folder(path);
  if (::mkdir(folder.c_str(), S_IRWXU) != 0 && errno != EEXIST)
    return posix::failure("make the folder", folder);
  REGROW_TRY(check_socket_user(path));
  struct stat facts {};
  if (folder.starts_with(kShortSocketFolder) &&
      (::lstat(folder.c_str(), &facts) != 0 || !S_ISDIR(facts.st_mode) || facts.st_uid != ::geteuid() ||
       (facts.st_mode & ACCESSPERMS) != S_IRWXU)) {
    return fail(Errc::denied,
                "will not listen in {}, which is not a folder of this user with mode 0700; remove it, or set "
                "another address",
                folder);
  }
  if (::lstat(path.c_str(), &facts) != 0) return {};
  if (!S_ISSOCK(facts.st_mode))
    return fail(Errc::invalid_argument, "cannot listen on {}, which is a file; choose another address", path);
  const Result<posix::Descriptor> listener = dial_local({.path = path});
  if (!listener && listener.error().code == Errc::not_found) return {};
  return fail(Errc::busy, "cannot listen on ipc://{}: it is in use; stop what holds it, or choose another",
              path);
}

void remove_own_socket(const std::string& path) {
  const Result<posix::Descriptor> connection = dial_local({.path = path});
  ucred listener{};
  socklen_t size = sizeof listener;
  if (connection && getsockopt(connection->get(), SOL_SOCKET, SO_PEERCRED, &listener, &size) == 0 &&
      listener.pid == ::getpid())
    ::unlink(path.c_str());
}

bool can_be_socket(const std::string& path) {
  if (!prepare_socket(path)) return false;
  ::unlink(path.c_str());
  const posix::Descriptor probe(socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0));
  const sockaddr_un address = socket_at(path);
  return bind(probe.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address) == 0 &&
         ::unlink(path.c_str()) == 0;
}

}  // namespace regrow
