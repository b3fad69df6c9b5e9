#include "tests/s3/rig/issuer.hpp"

#include <fmt/format.h>
#include <sys/socket.h>
#include <unistd.h>

#include "common/s3/base/encoding.hpp"

namespace regrow::test {

Issuer::Issuer(Serve serve) : serve_(std::move(serve)) {
  thread_ = std::thread([this] {
    for (int socket = 0; (socket = ::accept4(listener_.socket, nullptr, nullptr, SOCK_CLOEXEC)) >= 0;) {
      answer(socket);
      ::close(socket);
    }
  });
}

Issuer::~Issuer() {
  ::shutdown(listener_.socket, SHUT_RDWR);
  thread_.join();
  ::close(listener_.socket);
}

std::vector<Issuer::Request> Issuer::requests() const {
  const std::lock_guard lock(mutex_);
  return requests_;
}

void Issuer::answer(int socket) {
  HttpStream stream(socket);
  Request request{stream.read_through("\r\n\r\n").value_or("")};
  const std::size_t size = s3::parse_number(header_of(request.head, "Content-Length")).value_or(0);
  while (request.body.size() < size) {
    const std::string_view more = stream.read_some(size - request.body.size());
    if (more.empty()) return;
    request.body += more;
  }
  const Reply reply = serve_(request);
  {
    const std::lock_guard lock(mutex_);
    requests_.push_back(std::move(request));
  }
  stream.write(fmt::format("HTTP/1.1 {} Reply\r\nContent-Length: {}\r\nConnection: close\r\n\r\n{}",
                           reply.status, reply.body.size(), reply.body));
}

}  // namespace regrow::test
