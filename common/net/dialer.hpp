#pragma once

#include "common/wire/zmq_setup.hpp"

namespace regrow {

// Keeps a DEALER socket connecting, also after it has been turned away. For one thread at a time.
class Dialer {
 public:
  // The socket must outlive it.
  Dialer(zmq::context_t& context, zmq::socket_t& dealer, Address address, const std::optional<KeyPair>& key);

  // Call attend at first, whenever this is readable, and after patience_ms, which is -1 for no limit.
  int descriptor() const { return events_.descriptor(); }
  int patience_ms() const;
  void attend();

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
