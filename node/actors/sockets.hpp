#pragma once

#include <atomic>

#include "common/daemon/actor.hpp"
#include "node/base/work.hpp"

namespace regrow::node {

// The node's sockets. Those to a daemon can be pointed at another address while actors use them. Sockets are
// opened by one thread, before the one that may redirect them has heard of this.
class Sockets {
 public:
  Sockets(Network& network, const Settings& settings)
      : network_(network), addresses_{settings.archiver.address, settings.backup.address} {}

  Result<std::shared_ptr<Socket>> listen(const std::string& address, Network::Receiver receiver) {
    REGROW_LET(socket, network_.listen(address, std::move(receiver)));
    return listener_ = socket;
  }

  // Replies go to `actor`, as a Message.
  template <class Message, class Ref>
  Result<std::shared_ptr<Socket>> connect(DaemonRole daemon, const Ref& actor) {
    const auto link = std::make_shared<Link>(
        daemon, [actor](Socket&, std::vector<Packet> packets) { post(actor, Message{std::move(packets)}); });
    REGROW_LET(socket, network_.connect(addresses_[static_cast<std::size_t>(daemon)], link->receiver));
    link->current = socket;
    return links_.emplace_back(link);
  }

  Status redirect(DaemonRole daemon, const std::string& address) {
    for (const auto& link : links_) {
      if (link->daemon != daemon) continue;
      REGROW_LET(socket, network_.connect(address, link->receiver));
      link->current.exchange(socket)->close();
    }
    return {};
  }

  // Why the daemons turn the node away, if they do.
  std::vector<std::string> refusals() const {
    std::vector<std::string> texts;
    for (const auto& link : links_) {
      const std::optional<Error> refusal = link->refusal();
      if (!refusal) continue;
      std::string text =
          (link->daemon == DaemonRole::archiver ? "the archiver at " : "backupd at ") + refusal->message;
      if (std::find(texts.begin(), texts.end(), text) == texts.end()) texts.push_back(std::move(text));
    }
    return texts;
  }

  // Lets go of the actors too.
  void close() {
    if (listener_) listener_->close();
    for (const auto& link : std::exchange(links_, {})) link->close();
  }

 private:
  struct Link final : Socket {
    Link(DaemonRole role, Network::Receiver on_packets) : daemon(role), receiver(std::move(on_packets)) {}

    void send(std::vector<Packet> packets) override { current.load()->send(std::move(packets)); }
    void pause(bool paused) override { current.load()->pause(paused); }
    std::optional<Error> refusal() override { return current.load()->refusal(); }
    void close() override {
      current.load()->close();
      receiver = nullptr;
    }

    DaemonRole daemon;
    Network::Receiver receiver;
    std::atomic<std::shared_ptr<Socket>> current;
  };

  Network& network_;
  std::array<std::string, 2> addresses_;
  std::shared_ptr<Socket> listener_;
  std::vector<std::shared_ptr<Link>> links_;
};

inline void send_all(Socket& socket, std::vector<Bytes> bodies) {
  std::vector<Packet> packets;
  packets.reserve(bodies.size());
  for (Bytes& body : bodies) packets.push_back({{}, std::move(body)});
  if (!packets.empty()) socket.send(std::move(packets));
}

}  // namespace regrow::node
