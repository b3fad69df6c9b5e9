#pragma once

#include <array>
#include <map>
#include <unordered_map>

#include "common/net/allow_list_watcher.hpp"
#include "common/net/socket_tap.hpp"
#include "common/net/zmq_network.hpp"
#include "common/wire/zmq_setup.hpp"

namespace regrow {

// Decides who may connect to a ROUTER socket and who may stay, and knows who is behind each connection. For
// one thread at a time.
//
// A caller can choose its ZeroMQ routing id, and so could pose as an earlier connection. So a Peer is the
// routing id and then a serial number that the handshake gave.
class Doorman {
 public:
  // The socket must be the only one of its context that uses the network, and outlive this. Without an allow
  // list, all are let in.
  Doorman(zmq::context_t& context, zmq::socket_t& router, std::unique_ptr<AllowListWatcher> allow_list,
          const NetworkOptions& options);

  // Binds the socket. It may be tried again after it has thrown.
  void listen(const std::string& endpoint);

  // Call attend at first, and whenever one of these is readable.
  std::array<int, 2> descriptors() const { return {events_.descriptor(), handshakes_descriptor_}; }
  void attend();
  // Applies a change of the allow list to those who are connected, and closes connections. Call it before
  // each batch, and after patience_ms.
  void patrol();
  int patience_ms() const;

  // Sets the packet's peer and caller. Gives its connection's flow, or null if that has gone.
  std::shared_ptr<Flow> identify(const zmq::message_t& routing_id, zmq::message_t& body, Packet& packet);
  struct Route {
    ByteView routing_id;  // Valid until the next call.
    std::shared_ptr<Flow> flow;
  };
  // None if the peer has gone.
  std::optional<Route> route_to(const Peer& peer) const;
  // Those who have gone, or whose rights have changed, since the last call.
  std::vector<Peer> take_departures() { return std::exchange(departures_, {}); }

 private:
  using Clock = std::chrono::steady_clock;

  // Only one that has sent a request with an allowed key counts towards the limit, so that strangers cannot
  // use that up. As many others may be open besides, if descriptors allow; past that, the oldest of them is
  // closed.
  struct Connection {
    std::uint64_t number = 0;
    // The last serial given before it was accepted, which tells the messages of an earlier connection with
    // the same descriptor.
    std::uint64_t serial_before = 0;
    std::shared_ptr<Flow> flow;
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
    std::shared_ptr<Flow> flow;
  };

  void read_events();
  void answer_handshake(const std::vector<zmq::message_t>& request);
  int judge(const std::optional<PublicKey>& key, const std::string& host);
  void follow_allow_list();
  void look_up_grant(Visitor& visitor);
  void close_strangers();
  void close_stalled();
  bool may_log();
  void hang_up(int descriptor, std::uint64_t number);

  zmq::socket_t& router_;
  zmq::socket_t handshakes_;
  int handshakes_descriptor_ = -1;
  SocketEvents events_;
  std::unique_ptr<AllowListWatcher> watcher_;
  std::shared_ptr<const AllowList> allowed_;
  bool is_encrypted_;
  std::size_t room_;  // For connections of any kind.
  std::size_t max_connections_;
  std::optional<SocketTap> tap_;

  std::uint64_t last_serial_ = 0;
  std::uint64_t last_number_ = 0;
  std::map<int, Connection> open_;  // By descriptor.
  std::size_t counted_ = 0;
  std::optional<Clock::time_point> close_revoked_at_;
  std::unordered_map<Bytes, Visitor> visitors_;  // By routing id.
  std::vector<Peer> departures_;
  Clock::time_point quiet_until_;
  Clock::time_point next_tick_;
};

}  // namespace regrow
