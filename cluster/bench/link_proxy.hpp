#pragma once

#include <memory>
#include <thread>

#include "cluster/bench/link_shape.hpp"
#include "common/wire/local_socket.hpp"

namespace regrow::bench {

// Passes connections on from a port of 127.0.0.1 to a daemon of this host, as slowly and as late as a link of
// the given shape would. It has a thread of its own. Destruction closes its connections.
class LinkProxy {
 public:
  static Result<std::unique_ptr<LinkProxy>> open(const Address& target, LinkShape shape);

  LinkProxy(posix::Descriptor listener, std::uint16_t port, const Address& target, LinkShape shape);

  std::uint16_t port() const { return port_; }
  Seconds cpu_time();

 private:
  posix::Descriptor listener_;
  std::uint16_t port_;
  std::jthread thread_;
};

}  // namespace regrow::bench
