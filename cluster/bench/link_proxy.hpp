#pragma once

#include <memory>
#include <thread>

#include "cluster/bench/link_shape.hpp"
#include "common/posix.hpp"

namespace regrow::bench {

// Passes connections on from one port of 127.0.0.1 to another, as slowly and as late as a link of the given
// shape would. It has a thread of its own. Destruction closes its connections.
class LinkProxy {
 public:
  static Result<std::unique_ptr<LinkProxy>> open(std::uint16_t target_port, LinkShape shape);

  LinkProxy(posix::Descriptor listener, std::uint16_t port, std::uint16_t target_port, LinkShape shape);

  std::uint16_t port() const { return port_; }
  Seconds cpu_time();

 private:
  posix::Descriptor listener_;
  std::uint16_t port_;
  std::jthread thread_;
};

}  // namespace regrow::bench
