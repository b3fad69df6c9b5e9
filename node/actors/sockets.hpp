#pragma once

#include "common/daemon/actor.hpp"
#include "common/net/redirectable_socket.hpp"
#include "node/base/work.hpp"

namespace regrow::node {

// The node's sockets. A socket to a daemon can be pointed at another address while actors use that socket.
// There is no lock: one thread opens all the sockets at the start, before the control actor can be asked to
// redirect any.
class Sockets {
 public:
  Sockets(Network& network, const Settings& settings)
      : network_(network), addresses_{settings.archiver.address, settings.backup.address} {}

  // A second call only changes the receiver. So a standby's clients stay connected while it becomes the node.
  Result<std::shared_ptr<Socket>> listen(const std::string& address, Network::Receiver receiver) {
    receiver_->store(std::make_shared<Network::Receiver>(std::move(receiver)));
    if (listener_) return listener_;
    const auto receive = [current = receiver_](Socket& socket, std::vector<Packet> packets) {
      (*current->load())(socket, std::move(packets));
    };
    REGROW_LET(socket, network_.listen(address, receive));
    return listener_ = socket;
  }

  // Replies go to `actor`, as a Message.
  template <class Message, class Ref>
  Result<std::shared_ptr<Socket>> connect(DaemonRole daemon, const Ref& actor) {
    auto link = std::make_shared<RedirectableSocket>(network_, [actor](Socket&, std::vector<Packet> packets) {
      post(actor, Message{std::move(packets)});
    });
    REGROW_TRY(link->connect(addresses_[static_cast<std::size_t>(daemon)]));
    links_.emplace_back(daemon, link);
    return link;
  }

  Status redirect(DaemonRole daemon, const std::string& address) {
    for (const auto& [role, link] : links_) {
      if (role == daemon) REGROW_TRY(link->connect(address));
    }
    return {};
  }

  // Why the daemons turn the node away, if they do.
  std::vector<std::string> refusals() const {
    std::vector<std::string> texts;
    for (const auto& [role, link] : links_) {
      const std::optional<Error> refusal = link->refusal();
      if (!refusal) continue;
      std::string text =
          (role == DaemonRole::archiver ? "the archiver at " : "backupd at ") + refusal->message;
      if (std::find(texts.begin(), texts.end(), text) == texts.end()) texts.push_back(std::move(text));
    }
    return texts;
  }

  // Also drops the receivers, which hold references to actors.
  void close() {
    if (listener_) listener_->close();
    receiver_->store(nullptr);
    for (const auto& [role, link] : std::exchange(links_, {})) link->close();
  }

 private:
  using CurrentReceiver = std::atomic<std::shared_ptr<Network::Receiver>>;

  Network& network_;
  std::shared_ptr<CurrentReceiver> receiver_ = std::make_shared<CurrentReceiver>();
  std::array<std::string, 2> addresses_;
  std::shared_ptr<Socket> listener_;
  std::vector<std::pair<DaemonRole, std::shared_ptr<RedirectableSocket>>> links_;
};

}  // namespace regrow::node
