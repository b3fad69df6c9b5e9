#pragma once

#include <atomic>
#include <memory>
#include <thread>

#include "cluster/bench/base/link_shape.hpp"
#include "common/wire/local_socket.hpp"

namespace regrow::bench {

// Forwards connections from a port of 127.0.0.1 to a daemon on this host, with the bandwidth and delay of a
// network link. A TestBed or a chaos fault owns it. The forwarding runs on a thread of its own, and
// destruction closes all connections.
class LinkProxy {
 public:
  static Result<std::unique_ptr<LinkProxy>> open(const Address& target, LinkShape shape);

  LinkProxy(posix::Descriptor listener, std::uint16_t port, const Address& target, LinkShape shape);

  std::uint16_t port() const { return port_; }
  // The CPU time that the proxy's thread has used, which the figures leave out.
  Seconds cpu_time();
  // A link that is cut closes nothing, and delivers its bytes once it is mended, as TCP does in a partition.
  void set_cut(bool is_cut) { is_cut_ = is_cut; }

 private:
  posix::Descriptor listener_;
  std::uint16_t port_;
  std::atomic<bool> is_cut_ = false;
  std::jthread thread_;
};

}  // namespace regrow::bench
