#pragma once

#include <array>
#include <map>
#include <unordered_map>

#include "common/net/allow_list_watcher.hpp"
#include "common/net/socket_tap.hpp"
#include "common/net/zmq_network.hpp"
#include "common/wire/zmq_setup.hpp"

namespace regrow {

// Decides who may connect to a ROUTER socket and who may stay, and knows which caller is behind each
// connection. A listening socket owns it, and uses it under the socket's mutex.
//
// A caller can choose its ZeroMQ routing id, and could use that to pose as an earlier connection. To prevent
// that, a Peer is the routing id followed by a serial number, which each handshake gives out.
class Acceptor {
 public:
  // The socket must be the only one of its context that uses the network, and must outlive this object.
  // Without an allow list, every caller is let in.
  Acceptor(zmq::context_t& context, zmq::socket_t& router, std::unique_ptr<AllowListWatcher> allow_list,
           const NetworkOptions& options);

  // Binds the socket. It may be tried again after it has thrown.
  void listen(const std::string& endpoint);

  // Call handle_events at first, and whenever one of these is readable.
  std::array<int, 2> descriptors() const { return {events_.descriptor(), handshakes_descriptor_}; }
  void handle_events();
  // Applies any change of the allow list to the callers that are connected. Closes connections that are
  // revoked, stalled, or unidentified and too many. Call it before each batch of packets, and when
  // max_wait_ms has passed.
  void enforce_limits();
  int max_wait_ms() const;

  // Sets the packet's peer and caller. Gives its connection's flow, or null if the connection has ended.
  std::shared_ptr<Flow> identify(const zmq::message_t& routing_id, zmq::message_t& body, Packet& packet);
  struct Route {
    ByteView routing_id;  // Valid until the next call.
    std::shared_ptr<Flow> flow;
  };
  // None if the peer has gone.
  std::optional<Route> route_to(const Peer& peer) const;
  // The peers that have gone, or whose rights have changed, since the last call.
  std::vector<Peer> take_departures() { return std::exchange(departures_, {}); }

 private:
  using Clock = std::chrono::steady_clock;

  // An accepted connection. It counts towards limits.connections only once it has sent a request with an
  // allowed key, so that callers without a key cannot use the limit up. Connections that do not count have a
  // second limit of the same size, if descriptors allow. Past that, the oldest of them is closed.
  struct Connection {
    std::uint64_t number = 0;
    // The last serial that was given out before this connection was accepted. Descriptors are reused, and a
    // message with a serial up to this one came on an earlier connection.
    std::uint64_t serial_before = 0;
    std::shared_ptr<Flow> flow;
    bool counts = false;
    bool is_closing = false;
  };

  // The caller behind one routing id.
  struct KnownPeer {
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
  int handshake_status(const std::optional<PublicKey>& key, const std::string& host);
  void follow_allow_list();
  void look_up_grant(KnownPeer& known);
  void close_uncounted();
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
  std::size_t room_;  // How many connections the descriptors allow, counted or not.
  std::size_t max_connections_;
  std::optional<SocketTap> tap_;

  std::uint64_t last_serial_ = 0;
  std::uint64_t last_number_ = 0;
  std::map<int, Connection> open_;  // By descriptor.
  std::size_t counted_ = 0;
  std::optional<Clock::time_point> close_revoked_at_;
  std::unordered_map<Bytes, KnownPeer> peers_;  // By routing id.
  std::vector<Peer> departures_;
  Clock::time_point quiet_until_;
  Clock::time_point next_tick_;
};

}  // namespace regrow
