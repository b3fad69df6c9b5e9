#pragma once

#include <functional>
#include <memory>

#include "common/net/flow.hpp"

namespace regrow {

// Stands between ZeroMQ and the kernel for one listening socket, and gives each of its connections a Flow.
//
// ZeroMQ 4.3 accepts every connection, aborts if a Unix socket's accept finds no descriptor, and reads all
// that a caller sends. It has no option or callback for any of these, and a relay in front of it would add a
// hop to each request. So the program defines accept4, recv and send itself, and the dynamic linker binds
// ZeroMQ to those. For all other sockets they are the plain system calls.
//
// The socket's Acceptor owns the tap. The socket must be the only one of its context that uses the network,
// since the tap finds its state through the context's thread.
class SocketTap {
 public:
  // `bind` starts to listen, and gives the descriptor. No connection is accepted before it has returned.
  SocketTap(bool is_encrypted, const std::function<int()>& bind);
  SocketTap(const SocketTap&) = delete;
  SocketTap& operator=(const SocketTap&) = delete;
  ~SocketTap();

  // Call it for each connection that ZeroMQ reports as accepted, in that order.
  std::shared_ptr<Flow> take_accepted(int descriptor);

  struct State;

 private:
  std::shared_ptr<State> state_;
  int listener_ = -1;
};

}  // namespace regrow
