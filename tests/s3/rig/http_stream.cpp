#include "tests/s3/rig/http_stream.hpp"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/socket.h>
#include <unistd.h>

#include <cstring>
#include <system_error>

#include "common/base/posix.hpp"

namespace regrow::test {
namespace {

sockaddr_in loopback(std::uint16_t port) {
  return {.sin_family = AF_INET, .sin_port = htons(port), .sin_addr = {htonl(INADDR_LOOPBACK)}};
}

}  // namespace

bool HttpStream::fill() {
  if (!unread_.empty()) return true;
  const ssize_t count =
      posix::uninterrupted([&] { return ::recv(socket_, buffer_.data(), buffer_.size(), 0); });
  if (count > 0) unread_ = std::string_view(buffer_.data(), count);
  return count > 0;
}

std::optional<std::string> HttpStream::read_through(std::string_view end) {
  std::string text;
  while (!text.ends_with(end)) {
    if (!fill()) return std::nullopt;
    const std::size_t last = unread_.find(end.back());
    text += read_some(last == unread_.npos ? unread_.size() : last + 1);
  }
  return text;
}

std::string_view HttpStream::read_some(std::size_t most) {
  if (!fill()) return {};
  const std::string_view bytes = unread_.substr(0, most);
  unread_.remove_prefix(bytes.size());
  return bytes;
}

bool HttpStream::write(std::string_view bytes) const {
  while (!bytes.empty()) {
    const ssize_t count =
        posix::uninterrupted([&] { return ::send(socket_, bytes.data(), bytes.size(), MSG_NOSIGNAL); });
    if (count < 0) return false;
    bytes.remove_prefix(count);
  }
  return true;
}

std::string header_of(const std::string& head, const std::string& name) {
  const std::string start = "\r\n" + name + ": ";
  const char* found = ::strcasestr(head.c_str(), start.c_str());
  if (found == nullptr) return "";
  const char* value = found + start.size();
  return {value, std::strcspn(value, "\r")};
}

Listener listen_on_loopback() {
  const int socket = ::socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
  sockaddr_in address = loopback(0);
  socklen_t size = sizeof address;
  auto* generic = reinterpret_cast<sockaddr*>(&address);
  if (::bind(socket, generic, size) != 0 || ::listen(socket, SOMAXCONN) != 0 ||
      ::getsockname(socket, generic, &size) != 0) {
    throw std::system_error(errno, std::generic_category(), "cannot listen on loopback");
  }
  return {socket, ntohs(address.sin_port)};
}

int connect_to_loopback(std::uint16_t port) {
  const int socket = ::socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
  const sockaddr_in address = loopback(port);
  if (::connect(socket, reinterpret_cast<const sockaddr*>(&address), sizeof address) != 0) {
    ::close(socket);
    return -1;
  }
  send_without_delay(socket);
  return socket;
}

void send_without_delay(int socket) {
  const int on = 1;
  ::setsockopt(socket, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
}

}  // namespace regrow::test
