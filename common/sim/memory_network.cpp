#include "common/sim/memory_network.hpp"

#include <algorithm>

#include "common/base/limits.hpp"

namespace regrow::sim {
namespace {

using namespace std::chrono_literals;

Duration latency(Random& random) {
  return random.one_in(64) ? random.between(1ms, 5ms) : random.between(20us, 300us);
}

}  // namespace

// A simulated socket, listening or connecting, with the packets that are on their way to it.
class MemoryNetwork::Endpoint final : public Socket {
 public:
  struct Delivery {
    Peer connection;
    Bytes body;
  };

  Endpoint(Host& owner, std::string place, bool listening, Network::Receiver on_packets)
      : host(&owner),
        id(owner.network_.next_id_++),
        address(std::move(place)),
        listens(listening),
        receiver(std::make_shared<Network::Receiver>(std::move(on_packets))) {
    host->network_.endpoints_[id] = this;
    host->network_.activate(*this);
  }
  ~Endpoint() override { shut_down(); }

  void send(std::vector<Packet> packets) override {
    if (host == nullptr || host->muted) return;
    for (Packet& packet : packets) host->network_.send(*this, std::move(packet));
  }
  void pause(bool pausing) override { paused = pausing; }
  void close() override { shut_down(); }

  bool awaits_connection() const { return !listens && connection.empty() && !host->paused; }
  bool is_idle() const { return inbox.empty() && (listens || !connection.empty()); }
  bool takes_packets() const { return !paused && !host->paused && !inbox.empty(); }
  bool is_ready(Instant now) const { return takes_packets() && inbox.begin()->first <= now; }

  Host* host;  // Null once it is closed.
  std::uint64_t id;
  std::string address;
  bool listens;
  std::shared_ptr<Network::Receiver> receiver;
  bool paused = false;
  std::multimap<Instant, Delivery> inbox;  // Equal times keep their order.
  Peer connection;                         // A caller's, while it has one.
  Instant next_attempt;

 private:
  void shut_down() {
    if (host == nullptr) return;
    host->network_.detach(*this);
    host = nullptr;
    // Destroyed last, because it may hold the last reference to this socket.
    const auto released = std::move(receiver);
  }
};

MemoryNetwork::Host::Host(MemoryNetwork& network, std::string name, bool connects_at_once)
    : network_(network),
      name_(std::move(name)),
      id_(network.next_id_++),
      connects_at_once_(connects_at_once) {}

Result<std::shared_ptr<Socket>> MemoryNetwork::Host::listen(const std::string& address, Receiver receiver) {
  if (network_.has_listener(address))
    return fail(Errc::busy, "cannot listen on {}: the port is in use", address);
  auto endpoint = std::make_shared<Endpoint>(*this, address, true, std::move(receiver));
  network_.listeners_[address] = endpoint.get();
  return endpoint;
}

Result<std::shared_ptr<Socket>> MemoryNetwork::Host::connect(const std::string& address, Receiver receiver) {
  auto endpoint = std::make_shared<Endpoint>(*this, address, false, std::move(receiver));
  endpoint->next_attempt = network_.now_ + latency(network_.random_);
  return endpoint;
}

void MemoryNetwork::Host::close_sockets() {
  // Closing one socket may destroy others, so each search starts afresh.
  for (;;) {
    const auto mine = std::find_if(network_.endpoints_.begin(), network_.endpoints_.end(),
                                   [this](const auto& entry) { return entry.second->host == this; });
    if (mine == network_.endpoints_.end()) return;
    mine->second->close();
  }
}

void MemoryNetwork::Host::break_connections() {
  network_.break_if([this](const Endpoint& listener, const Endpoint& caller) {
    return listener.host == this || caller.host == this;
  });
}

void MemoryNetwork::set_partition(const Host& one, const Host& other, bool apart) {
  const HostPair pair = pair_of(one, other);
  if (!apart) {
    partitions_.erase(pair);
    one_way_cuts_.erase(pair);
    one_way_cuts_.erase({pair.second, pair.first});
    return;
  }
  partitions_.insert(pair);
  break_if([&](const Endpoint& listener, const Endpoint& caller) {
    return pair_of(*listener.host, *caller.host) == pair;
  });
}

void MemoryNetwork::connect_due() {
  std::erase_if(active_, std::mem_fn(&Endpoint::is_idle));
  for (Endpoint* endpoint : active_) {
    if (endpoint->awaits_connection() && endpoint->next_attempt <= now_) try_connect(*endpoint);
  }
}

std::size_t MemoryNetwork::ready_sockets() const {
  return std::ranges::count_if(active_, [this](const Endpoint* each) { return each->is_ready(now_); });
}

void MemoryNetwork::deliver(std::size_t ready_index) {
  const auto chosen = std::ranges::find_if(
      active_, [&](const Endpoint* each) { return each->is_ready(now_) && ready_index-- == 0; });
  REGROW_ASSERT(chosen != active_.end());
  Endpoint& endpoint = **chosen;
  trace_.add(endpoint.id);

  std::vector<Packet> packets;
  while (endpoint.is_ready(now_)) {
    Endpoint::Delivery arrival = std::move(endpoint.inbox.extract(endpoint.inbox.begin()).mapped());
    Connection& connection = connections_.at(arrival.connection);
    --(endpoint.listens ? connection.to_listener : connection.to_caller).queued;
    trace_.add(arrival.body);
    packets.push_back({endpoint.listens ? std::move(arrival.connection) : Peer(), std::move(arrival.body)});
  }
  const std::shared_ptr<Network::Receiver> receiver = endpoint.receiver;
  (*receiver)(endpoint, std::move(packets));
}

Instant MemoryNetwork::next_event(Instant latest) const {
  for (const Endpoint* endpoint : active_) {
    if (endpoint->awaits_connection()) latest = std::min(latest, endpoint->next_attempt);
    if (endpoint->takes_packets()) latest = std::min(latest, endpoint->inbox.begin()->first);
  }
  return latest;
}

void MemoryNetwork::try_connect(Endpoint& caller) {
  caller.next_attempt = now_ + random_.between(kReconnectInterval, 2 * kReconnectInterval);
  const auto listener = listeners_.find(caller.address);
  if (listener == listeners_.end() || partitions_.contains(pair_of(*listener->second->host, *caller.host)))
    return;
  append_ordered(caller.connection, next_id_++);
  connections_[caller.connection] = {.to_listener = {listener->second}, .to_caller = {&caller}};
}

void MemoryNetwork::send(Endpoint& from, Packet packet) {
  if (from.awaits_connection() && from.host->connects_at_once_) try_connect(from);
  const auto found = connections_.find(from.listens ? packet.peer : from.connection);
  if (found == connections_.end() || (from.listens && found->second.to_listener.to != &from)) return;
  Lane& lane = from.listens ? found->second.to_caller : found->second.to_listener;
  if (lane.queued >= std::size_t{kMaxQueuedPackets} || packet.body.size() > kMaxMessageBytes) return;
  if (one_way_cuts_.contains({from.host->id_, lane.to->host->id_})) return;
  Transit transit{from.host->name_, lane.to->host->name_, packet.body};
  if (tap_) tap_(transit);
  if (transit.is_lost) return;
  activate(*lane.to);
  ++lane.queued;
  lane.last_arrival = std::max(lane.last_arrival, now_ + latency(random_) + transit.delay);
  if (transit.repeat_after) {
    ++lane.queued;
    lane.to->inbox.emplace(lane.last_arrival + *transit.repeat_after,
                           Endpoint::Delivery{found->first, packet.body});
  }
  lane.to->inbox.emplace(lane.last_arrival, Endpoint::Delivery{found->first, std::move(packet.body)});
}

void MemoryNetwork::break_if(const std::function<bool(const Endpoint&, const Endpoint&)>& doomed) {
  std::erase_if(connections_, [&](const auto& entry) {
    Endpoint& listener = *entry.second.to_listener.to;
    Endpoint& caller = *entry.second.to_caller.to;
    if (!doomed(listener, caller)) return false;
    std::erase_if(listener.inbox,
                  [&](const auto& waiting) { return waiting.second.connection == entry.first; });
    caller.inbox.clear();
    caller.connection.clear();
    activate(caller);
    caller.next_attempt = now_ + random_.between(kReconnectInterval, 2 * kReconnectInterval);
    return true;
  });
}

void MemoryNetwork::detach(Endpoint& endpoint) {
  break_if([&](const Endpoint& listener, const Endpoint& caller) {
    return &listener == &endpoint || &caller == &endpoint;
  });
  if (endpoint.listens) listeners_.erase(endpoint.address);
  endpoints_.erase(endpoint.id);
  std::erase(active_, &endpoint);
}

void MemoryNetwork::activate(Endpoint& endpoint) {
  const auto place = std::ranges::lower_bound(active_, endpoint.id, {}, &Endpoint::id);
  if (place == active_.end() || *place != &endpoint) active_.insert(place, &endpoint);
}

}  // namespace regrow::sim
