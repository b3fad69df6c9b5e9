#pragma once

#include <functional>
#include <memory>
#include <mutex>
#include <thread>

#include "cluster/bench/base/link_shape.hpp"
#include "common/wire/local_socket.hpp"

namespace regrow::bench {

// Which directions of a link are cut. A link that is cut closes nothing, and delivers its bytes once it is
// mended, as TCP does in a partition. A LinkProxy owns it. Safe from any thread.
class LinkValve {
 public:
  enum class Cut : std::uint8_t { none, requests, answers, both };
  using Trigger = std::function<bool(ByteView)>;

  void set_cut(Cut cut) { cut_at(nullptr, cut); }
  // Makes the cut once a read from a caller meets the trigger, and before those bytes are delivered.
  void cut_at(Trigger trigger, Cut cut);
  // Whether the cut has held any bytes back.
  bool is_holding() const;

  // For the proxy's thread. A direction is `requests` or `answers`.
  bool is_cut(Cut direction) const;
  void on_read(Cut direction, ByteView bytes);

 private:
  bool holds_back(Cut direction) const { return !trigger_ && (cut_ == direction || cut_ == Cut::both); }

  mutable std::mutex mutex_;
  Cut cut_ = Cut::none;
  Trigger trigger_;  // While this is set, the cut is not made yet.
  bool is_holding_ = false;
};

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
  LinkValve& valve() { return valve_; }

 private:
  posix::Descriptor listener_;
  std::uint16_t port_;
  LinkValve valve_;
  std::jthread thread_;
};

}  // namespace regrow::bench
