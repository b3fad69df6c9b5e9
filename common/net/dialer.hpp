#pragma once

#include "common/wire/zmq_setup.hpp"

namespace regrow {

// Keeps a DEALER socket trying to connect, also after a refused handshake, when ZeroMQ would stop. A
// connecting socket owns it, and uses it under the socket's mutex.
class Dialer {
 public:
  // The socket must outlive it.
  Dialer(zmq::context_t& context, zmq::socket_t& dealer, Address address, const std::optional<KeyPair>& key);

  // Call handle_events at first, whenever this descriptor is readable, and when max_wait_ms has passed. A
  // wait of -1 means no limit.
  int descriptor() const { return events_.descriptor(); }
  int max_wait_ms() const;
  void handle_events();

  std::optional<Error> refusal() const;

 private:
  zmq::socket_t& dealer_;
  SocketEvents events_;
  Address address_;
  Endpoints endpoints_;
  std::string dialled_;  // Empty if ZeroMQ has no endpoint.
  std::optional<KeyPair> key_;
  std::optional<Error> refusal_;
  std::optional<std::chrono::steady_clock::time_point> retry_at_;
};

}  // namespace regrow
