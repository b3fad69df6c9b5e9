#pragma once

#include <functional>
#include <map>
#include <memory>

#include "common/sim/world.hpp"
#include "tests/sim/cluster/messages.hpp"

namespace regrow::sim {

// One connection to a node. It never runs the world, and never repeats a request. The world must outlive it.
class WireClient {
 public:
  // `on_reply` is called inside the world's steps, and should only note that there is something to take.
  WireClient(World& world, const std::string& address, std::function<void()> on_reply);
  WireClient(const WireClient&) = delete;
  WireClient& operator=(const WireClient&) = delete;

  // Gives the request's id.
  std::uint64_t send(const Request& request);
  std::optional<Reply> take(std::uint64_t id);
  // Sends a heartbeat if one is due, and says when the next is.
  Instant keep_alive();
  // From the last heartbeat that was answered, unless that was long ago. Else empty.
  ByteView ticket() const;
  void forget_ticket() { ticket_.clear(); }

 private:
  void receive(const Bytes& body);

  World& world_;
  std::function<void()> on_reply_;
  std::map<std::uint64_t, std::optional<Reply>> awaited_;
  std::uint64_t last_id_ = 0;
  Instant last_sent_;
  Bytes ticket_;
  Instant ticket_came_;
  std::shared_ptr<Socket> socket_;
};

}  // namespace regrow::sim
