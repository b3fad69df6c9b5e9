#pragma once

#include <atomic>

#include "common/net/network.hpp"

namespace regrow {

// A socket to a daemon, which can be pointed at another address while actors use it. Until the first
// `connect`, and after `close`, it drops what is sent. Safe from any thread. The network must outlive it.
class RedirectableSocket final : public Socket {
 public:
  RedirectableSocket(Network& network, Network::Receiver receiver)
      : network_(network), receiver_(std::make_shared<const Network::Receiver>(std::move(receiver))) {}

  // Closes the connection to the last address, if there is one. A failure leaves that connection as it is.
  Status connect(const std::string& address) {
    const std::shared_ptr<const Network::Receiver> receiver = receiver_;
    if (!receiver) return fail(Errc::unavailable, "the daemon is stopping");
    REGROW_LET(socket, network_.connect(address, *receiver));
    replace(socket);
    // A `close` on another thread may have come too early to see the new socket.
    if (!receiver_.load()) replace(nullptr);
    return {};
  }

  void send(std::vector<Packet> packets) override {
    if (const std::shared_ptr<Socket> socket = current_) socket->send(std::move(packets));
  }
  void pause(bool paused) override {
    if (const std::shared_ptr<Socket> socket = current_) socket->pause(paused);
  }
  std::optional<Error> refusal() override {
    const std::shared_ptr<Socket> socket = current_;
    return socket ? socket->refusal() : std::nullopt;
  }
  // Also lets go of the receiver, and so of the actor that the receiver posts to.
  void close() override {
    receiver_.store(nullptr);
    replace(nullptr);
  }

 private:
  void replace(std::shared_ptr<Socket> next) {
    if (const std::shared_ptr<Socket> old = current_.exchange(std::move(next))) old->close();
  }

  Network& network_;
  std::atomic<std::shared_ptr<const Network::Receiver>> receiver_;  // Null once closed.
  std::atomic<std::shared_ptr<Socket>> current_;
};

// Sends these messages together on a connecting socket.
inline void send_all(Socket& socket, std::vector<Bytes> bodies) {
  std::vector<Packet> packets;
  packets.reserve(bodies.size());
  for (Bytes& body : bodies) packets.push_back({{}, std::move(body)});
  if (!packets.empty()) socket.send(std::move(packets));
}

}  // namespace regrow
