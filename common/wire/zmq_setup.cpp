#include "common/wire/zmq_setup.hpp"

#include <atomic>

#include "common/base/limits.hpp"
#include "common/wire/local_socket.hpp"

namespace regrow {
namespace {

constexpr int kConnectLimitMs = 2000;
constexpr int kKeepAliveSeconds = 2;

constexpr int milliseconds_in(std::chrono::milliseconds time) { return static_cast<int>(time.count()); }

}  // namespace

void set_connection_limits(zmq::socket_t& socket, const Address& address) {
  socket.set(zmq::sockopt::maxmsgsize,
             static_cast<std::int64_t>(kMaxMessageBytes + (address.key ? kCurveOverheadBytes : 0)));
  socket.set(zmq::sockopt::handshake_ivl, milliseconds_in(kHandshakeLimit));
  socket.set(zmq::sockopt::connect_timeout, kConnectLimitMs);
  // TCP_USER_TIMEOUT, which also ends a connection whose peer keeps its window shut. With keep-alives, it
  // finds a host that vanished while the connection was idle.
  socket.set(zmq::sockopt::tcp_maxrt, milliseconds_in(kSilentConnectionLimit));
  socket.set(zmq::sockopt::tcp_keepalive, 1);
  socket.set(zmq::sockopt::tcp_keepalive_idle, kKeepAliveSeconds);
  socket.set(zmq::sockopt::tcp_keepalive_intvl, kKeepAliveSeconds);
}

Status check_can_connect(const Address& address, const std::optional<KeyPair>& key) {
  if (address.is_socket()) return check_socket_user(address.path);
  if (address.key && !key) {
    return fail(Errc::denied,
                "{} needs a key, and none is given; name a key file with --key or a key_file setting",
                address.endpoint());
  }
  if (!address.key && !address.is_loopback()) {
    return fail(Errc::invalid_argument,
                "will not connect to {} in plain text; give the daemon's public key, as tcp://KEY@{}:{}",
                address.endpoint(), address.host, address.port);
  }
  return {};
}

void set_caller_keys(zmq::socket_t& socket, const Address& address, const std::optional<KeyPair>& key) {
  if (!address.key) return;
  socket.set(zmq::sockopt::curve_serverkey, zmq::buffer(address.key->bytes));
  socket.set(zmq::sockopt::curve_publickey, zmq::buffer(key.value().public_key.bytes));
  socket.set(zmq::sockopt::curve_secretkey, zmq::buffer(key.value().secret));
}

bool connect_to(zmq::socket_t& socket, const Address& numeric) {
  socket.set(zmq::sockopt::ipv6, numeric.is_ipv6());
  return zmq_connect(socket.handle(), numeric.endpoint().c_str()) == 0;
}

bool receive_frame(zmq::socket_t& socket, zmq::message_t& frame) {
  // A signal, even SIGCONT, can interrupt a call that does not wait.
  while (zmq_msg_recv(frame.handle(), socket.handle(), ZMQ_DONTWAIT) < 0) {
    if (errno != EINTR) return false;
  }
  return true;
}

SocketEvents::SocketEvents(zmq::context_t& context, zmq::socket_t& socket, int kinds)
    : socket_(socket), events_(context, zmq::socket_type::pair) {
  static std::atomic<std::uint64_t> count = 0;
  const std::string address = fmt::format("inproc://events-{}", ++count);
  // A full queue of events would block ZeroMQ's own thread.
  events_.set(zmq::sockopt::rcvhwm, 0);
  events_.set(zmq::sockopt::linger, 0);
  if (zmq_socket_monitor(socket.handle(), address.c_str(), kinds) != 0) throw zmq::error_t();
  events_.connect(address);
  descriptor_ = events_.get(zmq::sockopt::fd);
}

// Stops the monitor, since an event that nobody reads would block ZeroMQ's own thread.
SocketEvents::~SocketEvents() { zmq_socket_monitor(socket_.handle(), nullptr, 0); }

std::optional<SocketEvents::Event> SocketEvents::next() {
  zmq::message_t event;
  zmq::message_t address;
  if (!receive_frame(events_, event)) return std::nullopt;
  receive_frame(events_, address);
  return Event{load<std::uint16_t>(event.data<char>()),
               load<std::uint32_t>(event.data<char>() + sizeof(std::uint16_t))};
}

void report_event(SocketEvents::Event event, Endpoints& endpoints) {
  if (event.kind == ZMQ_EVENT_HANDSHAKE_SUCCEEDED) endpoints.on_connected();
  // When this side gives a connection up, ZeroMQ reports no disconnection. So a failed attempt must count as
  // a disconnection too.
  if (event.kind == ZMQ_EVENT_DISCONNECTED || event.kind == ZMQ_EVENT_CONNECT_RETRIED)
    endpoints.on_disconnected(Endpoints::Clock::now());
  if (event.kind == ZMQ_EVENT_CONNECT_RETRIED) endpoints.on_failed_attempt();
}

std::optional<Error> refusal_in(SocketEvents::Event event, const Address& address,
                                const std::optional<KeyPair>& key) {
  const auto refusal = [&](Errc code, const std::string& why) {
    return Error{code, address.endpoint() + " " + why};
  };
  if (event.kind == ZMQ_EVENT_HANDSHAKE_FAILED_AUTH) {
    if (event.value == kZapTooManyConnections)
      return refusal(Errc::busy,
                     "has its limit of connections; close some, or raise limits.connections and the daemon's "
                     "`ulimit -n`");
    return refusal(Errc::denied, fmt::format("does not allow the key {}; on its host, run `regrow key allow`",
                                             key ? key->public_key.text() : "given"));
  }
  if (event.kind == ZMQ_EVENT_HANDSHAKE_FAILED_PROTOCOL &&
      event.value == ZMQ_PROTOCOL_ERROR_ZMTP_MECHANISM_MISMATCH) {
    return refusal(
        Errc::denied,
        address.key
            ? "has no key, though its address names one; check its key_file"
            : "takes only callers with keys; write its address as tcp://KEY@HOST:PORT, and give a key file");
  }
  if (event.kind != ZMQ_EVENT_HANDSHAKE_FAILED_PROTOCOL && event.kind != ZMQ_EVENT_HANDSHAKE_FAILED_NO_DETAIL)
    return std::nullopt;
  return refusal(Errc::unavailable,
                 std::string("ends each connection in the handshake; check the port, and ") +
                     (address.key ? "the key in the address"
                                  : "whether the address needs a key, as in tcp://KEY@HOST:PORT"));
}

}  // namespace regrow
