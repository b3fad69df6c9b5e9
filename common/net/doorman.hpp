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
  // Applies a change of the allow list to those who are connected.
  void follow_allow_list();

  // Sets the packet's peer and caller.
  void identify(const zmq::message_t& routing_id, zmq::message_t& body, Packet& packet);
  // Empty if the peer has gone.
  ByteView routing_id_of(const Peer& peer) const;
  // Those who have gone, or whose rights have changed, since the last call.
  std::vector<Peer> take_departures() { return std::exchange(departures_, {}); }

 private:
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
  void look_up_grant(Visitor& visitor) const;

  zmq::socket_t handshakes_;
  int handshakes_descriptor_ = -1;
  SocketEvents events_;
  std::unique_ptr<AllowListWatcher> watcher_;
  std::shared_ptr<const AllowList> allowed_;
  std::size_t max_connections_;

  std::uint64_t last_serial_ = 0;
  // The open connections' descriptors, each with the last serial given before it was accepted. That tells the
  // messages of an earlier connection with the same descriptor.
  std::map<int, std::uint64_t> open_;
  std::unordered_map<Bytes, Visitor> visitors_;  // By routing id.
  std::vector<Peer> departures_;
  std::chrono::steady_clock::time_point quiet_until_;
};

}  // namespace regrow
