#pragma once

#include <array>
#include <map>
#include <unordered_map>

#include "common/net/allow_list_watcher.hpp"
#include "common/net/network.hpp"
#include "common/zmq_setup.hpp"

namespace regrow {

// Decides who may connect to a ROUTER socket, and knows who is behind each connection. For one thread at a
// time.
//
// A caller can choose its ZeroMQ routing id, and so could pose as an earlier connection. So a Peer is the
// routing id and then a serial number that the handshake gave.
class Doorman {
 public:
  // Call it before the socket is bound. The socket must be the only listener of its context, and outlive
  // this. Without an allow list, all are let in.
  Doorman(zmq::context_t& context, zmq::socket_t& router, std::unique_ptr<AllowListWatcher> allow_list,
          std::size_t max_connections);

  // Call attend at first, and whenever one of these is readable.
  std::array<int, 2> descriptors() const { return {events_.descriptor(), handshakes_descriptor_}; }
  void attend();
  // Applies a change of the allow list to those who are connected, and closes connections. Call it before
  // each batch, and after patience_ms, which is -1 for no limit.
  void patrol();
  int patience_ms() const { return watcher_ ? kPatrolIntervalMs : -1; }

  // Sets the packet's peer and caller.
  void identify(const zmq::message_t& routing_id, zmq::message_t& body, Packet& packet);
  // Empty if the peer has gone.
  ByteView routing_id_of(const Peer& peer) const;
  // Those who have gone, or whose rights have changed, since the last call.
  std::vector<Peer> take_departures() { return std::exchange(departures_, {}); }

 private:
  using Clock = std::chrono::steady_clock;
  static constexpr int kPatrolIntervalMs = 250;

  // Only one that has sent a request with an allowed key counts towards the limit, so that strangers cannot
  // use that up. As many others may be open besides; past that, the oldest of them is closed.
  struct Connection {
    std::uint64_t number = 0;
    // The last serial given before it was accepted, which tells the messages of an earlier connection with
    // the same descriptor.
    std::uint64_t serial_before = 0;
    bool counts = false;
    bool is_closing = false;
  };

  struct Visitor {
    Peer peer;
    std::string user_id;  // As the handshake set it: the serial number, a space, and the key if there is one.
    int descriptor = -1;
    std::string host;
    std::shared_ptr<const Grant> grant;
    Caller caller;
  };

  void read_events();
  void answer_handshake(const std::vector<zmq::message_t>& request);
  int judge(const std::optional<PublicKey>& key, const std::string& host);
  void follow_allow_list();
  void look_up_grant(Visitor& visitor);
  void close_strangers();
  void hang_up(int descriptor, std::uint64_t number);

  zmq::socket_t handshakes_;
  int handshakes_descriptor_ = -1;
  SocketEvents events_;
  std::unique_ptr<AllowListWatcher> watcher_;
  std::shared_ptr<const AllowList> allowed_;
  std::size_t max_connections_;

  std::uint64_t last_serial_ = 0;
  std::uint64_t last_number_ = 0;
  std::map<int, Connection> open_;  // By descriptor.
  std::size_t counted_ = 0;
  std::optional<Clock::time_point> close_revoked_at_;
  std::unordered_map<Bytes, Visitor> visitors_;  // By routing id.
  std::vector<Peer> departures_;
  Clock::time_point quiet_until_;
};

}  // namespace regrow
