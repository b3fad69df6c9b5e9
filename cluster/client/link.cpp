#include "cluster/client/link.hpp"

#include <poll.h>
#include <sys/eventfd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <climits>
#include <zmq.hpp>

#include "common/address.hpp"
#include "common/limits.hpp"
#include "common/posix.hpp"

namespace regrow::client {
namespace {

constexpr int kReconnectMs = 50;
// Time for the last rollbacks to leave.
constexpr int kLingerMs = 200;

bool receive_frame(zmq::socket_t& socket, zmq::message_t& frame) {
  while (zmq_msg_recv(frame.handle(), socket.handle(), ZMQ_DONTWAIT) < 0) {
    if (errno != EINTR) return false;
  }
  return true;
}

}  // namespace

struct Link::Sockets {
  Sockets(zmq::context_t& context, const std::string& monitor_address)
      : dealer(context, zmq::socket_type::dealer), monitor(context, zmq::socket_type::pair) {
    dealer.set(zmq::sockopt::immediate, true);
    dealer.set(zmq::sockopt::linger, kLingerMs);
    dealer.set(zmq::sockopt::reconnect_ivl, kReconnectMs);
    dealer.set(zmq::sockopt::maxmsgsize, static_cast<std::int64_t>(kMaxMessageBytes));
    // The requests in flight bound the replies, and a daemon drops those that a peer has no room for.
    dealer.set(zmq::sockopt::rcvhwm, 0);
    // A full monitor would block ZeroMQ's own thread.
    monitor.set(zmq::sockopt::rcvhwm, 0);
    monitor.set(zmq::sockopt::linger, 0);
    constexpr int kEvents = ZMQ_EVENT_HANDSHAKE_SUCCEEDED | ZMQ_EVENT_DISCONNECTED;
    if (zmq_socket_monitor(dealer.handle(), monitor_address.c_str(), kEvents) != 0) throw zmq::error_t();
    monitor.connect(monitor_address);
    dealer_fd = dealer.get(zmq::sockopt::fd);
    monitor_fd = monitor.get(zmq::sockopt::fd);
  }
  // So would one that nobody reads.
  ~Sockets() { zmq_socket_monitor(dealer.handle(), nullptr, 0); }

  zmq::socket_t dealer;
  zmq::socket_t monitor;
  int dealer_fd = -1;
  int monitor_fd = -1;
};

struct Link::State {
  Address address;
  posix::Descriptor wakeup;
  std::uint64_t generation = 0;
  std::optional<zmq::context_t> context;
  std::unique_ptr<Sockets> sockets;  // Null after a reset that failed.
};

Link::Link(std::unique_ptr<State> state) : state_(std::move(state)) {}
Link::~Link() = default;

Result<std::unique_ptr<Link>> Link::open(const std::string& address) {
  REGROW_LET(parsed, parse_address(address));
  const int wakeup = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
  if (wakeup < 0) return posix::failure("connect to", address);
  std::unique_ptr<Link> link(new Link(std::make_unique<State>(State{parsed, posix::Descriptor(wakeup)})));
  REGROW_TRY(link->reset());
  return link;
}

Status Link::reset() {
  State& state = *state_;
  const std::string endpoint = fmt::format("tcp://{}:{}", state.address.host, state.address.port);
  try {
    if (state.sockets) state.sockets->dealer.set(zmq::sockopt::linger, 0);
    state.sockets.reset();
    if (!state.context) state.context.emplace();
    auto sockets =
        std::make_unique<Sockets>(*state.context, fmt::format("inproc://monitor-{}", ++state.generation));
    sockets->dealer.set(zmq::sockopt::ipv6, state.address.is_ipv6());
    sockets->dealer.connect(endpoint);
    state.sockets = std::move(sockets);
    return {};
  } catch (const zmq::error_t& error) {
    return fail(error.num() == EINVAL ? Errc::invalid_argument : Errc::io, "cannot connect to {}: {}",
                endpoint, error.what());
  }
}

void Link::set_address(const Address& address) { state_->address = address; }

bool Link::send(ByteView message) {
  return state_->sockets &&
         zmq_send(state_->sockets->dealer.handle(), message.data(), message.size(), ZMQ_DONTWAIT) >= 0;
}

std::optional<Bytes> Link::receive() {
  zmq::message_t frame;
  if (!state_->sockets || !receive_frame(state_->sockets->dealer, frame)) return std::nullopt;
  // The copy also aligns it.
  return Bytes(frame.data<char>(), frame.size());
}

Link::Event Link::next_event() {
  zmq::message_t event;
  zmq::message_t address;
  if (!state_->sockets || !receive_frame(state_->sockets->monitor, event)) return Event::none;
  receive_frame(state_->sockets->monitor, address);
  return load<std::uint16_t>(event.data<char>()) == ZMQ_EVENT_DISCONNECTED ? Event::disconnected
                                                                           : Event::connected;
}

Link::Wakeup Link::wait(Duration most, bool to_send) {
  Sockets* const sockets = state_->sockets.get();
  if (to_send && sockets != nullptr) {
    int ready = 0;
    std::size_t size = sizeof ready;
    if (zmq_getsockopt(sockets->dealer.handle(), ZMQ_EVENTS, &ready, &size) != 0 || ready != 0) most = {};
  }
  // Not zmq_poll, which makes several system calls for each socket.
  std::array<pollfd, 3> waits{{{state_->wakeup.get(), POLLIN, 0},
                               {sockets != nullptr ? sockets->monitor_fd : -1, POLLIN, 0},
                               {sockets != nullptr ? sockets->dealer_fd : -1, POLLIN, 0}}};
  const auto most_ms = static_cast<int>(std::clamp<Duration::rep>(most.count(), 0, INT_MAX));
  if (::poll(waits.data(), waits.size(), most_ms) <= 0) return {};
  eventfd_t wakes = 0;
  return {.woken = waits[0].revents != 0 && eventfd_read(state_->wakeup.get(), &wakes) == 0,
          .has_events = waits[1].revents != 0};
}

void Link::wake() { eventfd_write(state_->wakeup.get(), 1); }

}  // namespace regrow::client
