#pragma once

#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <set>
#include <string>
#include <utility>
#include <vector>

#include "common/io/ports.hpp"
#include "common/sim/random.hpp"
#include "common/sim/trace.hpp"

namespace regrow::sim {

// A packet as it is sent. The code that drives the world has an empty name.
struct Transit {
  std::string_view from;
  std::string_view to;
  Bytes& body;  // A tap may change it.

  // Set by a tap.
  bool is_lost = false;
  Duration delay{0};                     // The delay holds up the packets behind this one too.
  std::optional<Duration> repeat_after;  // A copy comes this much later, out of turn.
};

// The network of a World. Packets take a seeded time, stay in order on their connection, and are lost when it
// breaks. It must outlive its hosts; sockets may outlive both, and are closed by then.
class MemoryNetwork {
 public:
  // One machine's side of the network.
  class Host final : public Network {
   public:
    Host(MemoryNetwork& network, std::string name, bool connects_at_once);
    Host(const Host&) = delete;
    Host& operator=(const Host&) = delete;
    ~Host() override { close_sockets(); }

    Result<std::shared_ptr<Socket>> listen(const std::string& address, Receiver receiver) override;
    Result<std::shared_ptr<Socket>> connect(const std::string& address, Receiver receiver) override;

    void close_sockets();
    void break_connections();

    bool paused = false;  // Nothing is delivered to this host.
    bool muted = false;   // What it sends is lost.

   private:
    friend class MemoryNetwork;

    MemoryNetwork& network_;
    std::string name_;
    std::uint64_t id_;
    bool connects_at_once_;
  };

  // All three arguments must outlive the network.
  MemoryNetwork(const Instant& now, Random& random, Trace& trace)
      : now_(now), random_(random), trace_(trace) {}

  bool has_listener(const std::string& address) const { return listeners_.contains(address); }
  // Joining the two hosts also ends the one-way cuts between them.
  void set_partition(const Host& one, const Host& other, bool apart);
  void cut_one_way(const Host& from, const Host& to) { one_way_cuts_.emplace(from.id_, to.id_); }
  void set_tap(std::function<void(Transit&)> tap) { tap_ = std::move(tap); }

  // Makes the connections whose time has come.
  void connect_due();
  // ready_sockets counts the sockets that packets have reached, and deliver hands one of those sockets its
  // packets.
  std::size_t ready_sockets() const;
  void deliver(std::size_t ready_index);
  // When there is next something to do, or `latest` if that is sooner.
  Instant next_event(Instant latest) const;

 private:
  class Endpoint;

  struct Lane {
    Endpoint* to = nullptr;
    Instant last_arrival;
    std::size_t queued = 0;
  };
  struct Connection {
    Lane to_listener;
    Lane to_caller;
  };
  using HostPair = std::pair<std::uint64_t, std::uint64_t>;

  static HostPair pair_of(const Host& one, const Host& other) { return std::minmax(one.id_, other.id_); }
  void try_connect(Endpoint& caller);
  void send(Endpoint& from, Packet packet);
  void break_if(const std::function<bool(const Endpoint& listener, const Endpoint& caller)>& doomed);
  void detach(Endpoint& endpoint);
  void activate(Endpoint& endpoint);

  const Instant& now_;
  Random& random_;
  Trace& trace_;
  std::uint64_t next_id_ = 1;
  std::map<std::uint64_t, Endpoint*> endpoints_;
  // By id. Each step looks only at these, which include all that have packets or lack a connection.
  std::vector<Endpoint*> active_;
  std::map<std::string, Endpoint*> listeners_;
  std::map<Peer, Connection> connections_;
  std::set<HostPair> partitions_;
  std::set<HostPair> one_way_cuts_;  // The sender comes first.
  std::function<void(Transit&)> tap_;
};

}  // namespace regrow::sim
