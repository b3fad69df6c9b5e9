#pragma once

#include <optional>
#include <zmq.hpp>

#include "common/wire/address.hpp"
#include "common/wire/endpoints.hpp"
#include "common/wire/key_file.hpp"

// What the daemons' sockets and the client's have in common. Calls may throw zmq::error_t.
namespace regrow {

// A caller that was turned away tries again after this long.
inline constexpr std::chrono::milliseconds kRefusedRetryInterval{250};

// What CURVE adds to each frame.
inline constexpr std::size_t kCurveOverheadBytes = 33;

// What a listening daemon answers a handshake with, in ZeroMQ's authentication protocol.
inline constexpr int kZapAccepted = 200, kZapUnknownKey = 400, kZapTooManyConnections = 500;

// Bounds a message's size, a handshake's time, and how long a peer may take no bytes.
void set_connection_limits(zmq::socket_t& socket, const Address& address);

// Fails if the address needs a key that the caller lacks, would be reached in plain text beyond loopback, or
// is another user's Unix socket.
Status check_can_connect(const Address& address, const std::optional<KeyPair>& key);
void set_caller_keys(zmq::socket_t& socket, const Address& address, const std::optional<KeyPair>& key);

// Connects to a numeric address. False, with errno, if ZeroMQ does not begin to.
bool connect_to(zmq::socket_t& socket, const Address& numeric);

// Never waits. False if no frame has arrived.
bool receive_frame(zmq::socket_t& socket, zmq::message_t& frame);

// The events of one socket's connections, through ZeroMQ's monitor. The socket's owner owns it, and uses it
// on the socket's thread. The socket must outlive it.
class SocketEvents {
 public:
  struct Event {
    int kind = 0;  // A ZMQ_EVENT_ constant.
    std::uint32_t value = 0;
  };

  static constexpr int kOfCaller = ZMQ_EVENT_HANDSHAKE_SUCCEEDED | ZMQ_EVENT_DISCONNECTED |
                                   ZMQ_EVENT_HANDSHAKE_FAILED_AUTH | ZMQ_EVENT_HANDSHAKE_FAILED_PROTOCOL |
                                   ZMQ_EVENT_HANDSHAKE_FAILED_NO_DETAIL | ZMQ_EVENT_CONNECT_RETRIED;

  SocketEvents(zmq::context_t& context, zmq::socket_t& socket, int kinds);
  SocketEvents(const SocketEvents&) = delete;
  SocketEvents& operator=(const SocketEvents&) = delete;
  ~SocketEvents();

  // The descriptor signals only changes. So before waiting on it, call next until there is no event.
  int descriptor() const { return descriptor_; }
  std::optional<Event> next();

 private:
  zmq::socket_t& socket_;
  zmq::socket_t events_;
  int descriptor_ = -1;
};

// Tells `endpoints` what a caller's event means for the address that is being dialled.
void report_event(SocketEvents::Event event, Endpoints& endpoints);

// Why a connecting socket's handshake failed, if the event says that it did. The code is Errc::unavailable if
// the cause is only a guess. After a failed handshake, ZeroMQ may not connect again by itself.
std::optional<Error> refusal_in(SocketEvents::Event event, const Address& address,
                                const std::optional<KeyPair>& key);

}  // namespace regrow
