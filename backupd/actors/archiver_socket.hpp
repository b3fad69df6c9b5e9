#pragma once

#include <mutex>

#include "common/net/network.hpp"

namespace regrow::backupd {

// A socket to the archiver that can be pointed at another address. Safe from any thread. Without an address,
// it drops what is sent.
class ArchiverSocket {
 public:
  // Before any other call.
  void set_receiver(Network::Receiver receiver) { receiver_ = std::move(receiver); }

  Status connect(Network& network, const std::string& address) {
    std::unique_lock lock(mutex_);
    if (!receiver_) return fail(Errc::unavailable, "backupd is stopping");
    REGROW_LET(socket, network.connect(address, receiver_));
    const std::shared_ptr<Socket> old = std::exchange(socket_, socket);
    lock.unlock();
    if (old) old->close();
    return {};
  }

  void send(std::vector<Bytes> bodies) {
    std::vector<Packet> packets;
    packets.reserve(bodies.size());
    for (Bytes& body : bodies) packets.push_back({{}, std::move(body)});
    if (const auto socket = current(); socket && !packets.empty()) socket->send(std::move(packets));
  }

  std::optional<Error> refusal() {
    const std::shared_ptr<Socket> socket = current();
    return socket ? socket->refusal() : std::nullopt;
  }

  // Lets go of the receiver, and so of its actor.
  void close() {
    std::unique_lock lock(mutex_);
    receiver_ = nullptr;
    const std::shared_ptr<Socket> old = std::exchange(socket_, nullptr);
    lock.unlock();
    if (old) old->close();
  }

 private:
  std::shared_ptr<Socket> current() {
    const std::lock_guard lock(mutex_);
    return socket_;
  }

  std::mutex mutex_;
  Network::Receiver receiver_;
  std::shared_ptr<Socket> socket_;
};

}  // namespace regrow::backupd
