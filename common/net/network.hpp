#pragma once

#include <chrono>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "common/base/bytes.hpp"
#include "common/base/error.hpp"
#include "common/wire/access.hpp"

namespace regrow {

// A connection holds this many packets that its receiver has not taken, and drops any more.
inline constexpr int kMaxQueuedPackets = 65536;
inline constexpr std::chrono::milliseconds kReconnectInterval{50};

// Names one connection to a listening socket. A caller that reconnects gets a new one.
using Peer = Bytes;

struct Packet {
  Peer peer;  // Empty on a connecting socket.
  Bytes body;
  std::shared_ptr<const void> lease;  // Held for as long as a large body waits to be sent.
  Caller caller;                      // Of a packet that a listening socket received.
};

// A listening or a connecting socket. Packets on one connection arrive in order. They are dropped when the
// connection is down, when it breaks, and when its queue is full. So callers must time out, and ask again.
// Safe from any thread.
class Socket {
 public:
  virtual ~Socket() = default;

  // Never blocks.
  virtual void send(std::vector<Packet> packets) = 0;
  // While paused, nothing is delivered, and senders are pushed back.
  virtual void pause(bool paused) = 0;
  // Once it returns, the receiver is destroyed and is never called again. Destroying the socket closes it
  // too. The receiver itself must neither close nor destroy its socket.
  virtual void close() = 0;

  // On a listening socket, `listener` hears on the socket's thread of peers that have gone. It may miss some.
  virtual void on_departure(const std::function<void(const Peer&)>& /*listener*/) {}
  // On a connecting socket, why the other side turned down the last attempt to connect, if it did.
  virtual std::optional<Error> refusal() { return std::nullopt; }

  void send_one(Peer peer, Bytes body) {
    std::vector<Packet> packets;
    packets.push_back({std::move(peer), std::move(body)});
    send(std::move(packets));
  }
};

// The port through which a daemon opens sockets: ZeroMQ in production, and memory under simulation. The Ports
// own it. Safe from any thread.
class Network {
 public:
  // Called on the socket's own thread with all that has arrived. It may call send and pause, and must not
  // block.
  using Receiver = std::function<void(Socket&, std::vector<Packet>)>;

  virtual ~Network() = default;

  virtual Result<std::shared_ptr<Socket>> listen(const std::string& address, Receiver receiver) = 0;
  // Connects in the background, and again whenever the connection breaks. Until then, what is sent is
  // dropped.
  virtual Result<std::shared_ptr<Socket>> connect(const std::string& address, Receiver receiver) = 0;
};

}  // namespace regrow
