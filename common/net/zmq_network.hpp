#pragma once

#include <memory>

#include "common/net/network.hpp"

namespace regrow {

// ROUTER sockets that listen and DEALER sockets that connect, over TCP. They may outlive it. It listens on
// loopback only, because nothing authenticates a peer.
//
// A message of more than one frame is delivered as an empty body. A peer that sends a frame of more than
// kMaxMessageBytes is disconnected.
std::unique_ptr<Network> make_zmq_network();

}  // namespace regrow
