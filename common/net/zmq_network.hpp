#pragma once

#include <memory>

#include "common/net/network.hpp"
#include "common/wire/key_file.hpp"

namespace regrow {

struct NetworkOptions {
  std::optional<KeyPair> key;
  std::string allow_list;  // A file: common/wire/allow_list.hpp. To listen with a key, it needs one.
  std::size_t max_connections = 1024;
};

// ROUTER sockets that listen and DEALER sockets that connect, over TCP or Unix sockets. The sockets may
// outlive the network. With a key, the network speaks only CURVE. Without a key, it speaks only on loopback.
//
// A message of more than one frame is delivered as an empty body. A peer that sends a frame of more than
// kMaxMessageBytes is disconnected. common/net/flow.hpp has the bounds on what a caller can make a listener
// hold.
std::unique_ptr<Network> make_zmq_network(NetworkOptions options = {});

}  // namespace regrow
