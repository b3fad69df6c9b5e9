#include "cluster/client/link.hpp"

#include <poll.h>
#include <sys/eventfd.h>

#include <algorithm>
#include <array>
#include <climits>
#include <mutex>

#include "common/base/descriptors.hpp"
#include "common/base/posix.hpp"
#include "common/wire/zmq_setup.hpp"

namespace regrow::client {
namespace {

constexpr int kReconnectMs = 50;
// Time for the last rollbacks to leave.
constexpr int kLingerMs = 200;
// ZeroMQ aborts the process if it finds no descriptor while a context starts. A link takes 10, and the rest
// is a margin for the program's other threads.
constexpr std::size_t kDescriptorsToOpen = 16;
constexpr std::size_t kDescriptorsToConnect = 4;

}  // namespace

struct Link::Sockets {
  explicit Sockets(zmq::context_t& context)
      : dealer(context, zmq::socket_type::dealer),
        events(context, dealer, SocketEvents::kOfCaller),
        dealer_fd(dealer.get(zmq::sockopt::fd)) {
    dealer.set(zmq::sockopt::immediate, true);
    dealer.set(zmq::sockopt::linger, kLingerMs);
    dealer.set(zmq::sockopt::reconnect_ivl, kReconnectMs);
    // No limit on replies, since a daemon drops a reply that its caller has no room for. The requests in
    // flight bound their number.
    dealer.set(zmq::sockopt::rcvhwm, 0);
  }

  zmq::socket_t dealer;
  SocketEvents events;
  int dealer_fd;
};

struct Link::State {
  Address address;
  posix::Descriptor wakeup;
  std::optional<KeyPair> key;
  Endpoints endpoints;
  Error refusal;
  std::optional<zmq::context_t> context;
  std::unique_ptr<Sockets> sockets;  // Null after a reset that failed.
};

Link::Link(std::unique_ptr<State> state) : state_(std::move(state)) {}
Link::~Link() = default;

Result<std::unique_ptr<Link>> Link::open(const std::string& address, const std::string& key_file) {
  REGROW_LET(parsed, parse_address(address));
  // Without the lock, two links could both count on the last free descriptors.
  static std::mutex opening;
  const std::lock_guard lock(opening);
  if (const Status free = require_free_descriptors(kDescriptorsToOpen); !free)
    return with_context(free.error(), "cannot connect to " + parsed.endpoint());
  REGROW_LET(key, load_optional_key_file(key_file));
  const int wakeup = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
  if (wakeup < 0) return posix::failure("connect to", address);
  std::unique_ptr<Link> link(
      new Link(std::make_unique<State>(State{parsed, posix::Descriptor(wakeup), key, Endpoints(parsed)})));
  REGROW_TRY(link->reset());
  return link;
}

Status Link::reset() {
  State& state = *state_;
  const std::string endpoint = state.address.endpoint();
  REGROW_TRY(check_can_connect(state.address, state.key));
  try {
    if (state.sockets) state.sockets->dealer.set(zmq::sockopt::linger, 0);
    state.sockets.reset();
    state.endpoints.on_disconnected(Endpoints::Clock::now());
    if (!state.context) state.context.emplace();
    auto sockets = std::make_unique<Sockets>(*state.context);
    set_connection_limits(sockets->dealer, state.address);
    set_caller_keys(sockets->dealer, state.address, state.key);
    const std::optional<Address>& numeric = state.endpoints.current();
    if (numeric && !connect_to(sockets->dealer, *numeric)) throw zmq::error_t();
    state.sockets = std::move(sockets);
    return {};
  } catch (const zmq::error_t& error) {
    return fail(error.num() == EINVAL ? Errc::invalid_argument : Errc::io, "cannot connect to {}: {}",
                endpoint, error.what());
  }
}

void Link::set_address(const Address& address) {
  state_->address = address;
  state_->endpoints = Endpoints(address);
}

bool Link::send(ByteView message) {
  return state_->sockets &&
         zmq_send(state_->sockets->dealer.handle(), message.data(), message.size(), ZMQ_DONTWAIT) >= 0;
}

std::optional<Bytes> Link::receive() {
  zmq::message_t frame;
  if (!state_->sockets || !receive_frame(state_->sockets->dealer, frame)) return std::nullopt;
  // The copy also aligns the message for Cap'n Proto.
  return Bytes(frame.data<char>(), frame.size());
}

Link::Event Link::next_event() {
  State& state = *state_;
  while (true) {
    const auto event = state.sockets ? state.sockets->events.next() : std::nullopt;
    if (!event) {
      const bool has_moved = state.endpoints.advance(Endpoints::Clock::now());
      if ((has_moved || !state.sockets) && reset()) continue;
      return Event::none;
    }
    report_event(*event, state.endpoints);
    if (std::optional<Error> refusal = refusal_in(*event, state.address, state.key)) {
      state.refusal = std::move(*refusal);
      return Event::refused;
    }
    if (event->kind == ZMQ_EVENT_DISCONNECTED) return Event::disconnected;
    if (event->kind == ZMQ_EVENT_HANDSHAKE_SUCCEEDED) return Event::connected;
  }
}

const Error& Link::refusal() const { return state_->refusal; }

std::optional<Error> Link::obstacle() const {
  const Status free = require_free_descriptors(state_->sockets ? 1 : kDescriptorsToConnect);
  return free ? state_->endpoints.obstacle() : free.error();
}

Link::Wakeup Link::wait(Duration most, bool to_send) {
  Sockets* const sockets = state_->sockets.get();
  if (to_send && sockets != nullptr) {
    int ready = 0;
    std::size_t size = sizeof ready;
    if (zmq_getsockopt(sockets->dealer.handle(), ZMQ_EVENTS, &ready, &size) != 0 || ready != 0) most = {};
  }
  if (const int wait_ms = sockets != nullptr ? state_->endpoints.max_wait_ms() : kReconnectMs; wait_ms >= 0)
    most = std::min<Duration>(most, std::chrono::milliseconds(wait_ms));
  // Not zmq_poll, which makes several system calls for each socket.
  std::array<pollfd, 3> waits{{{state_->wakeup.get(), POLLIN, 0},
                               {sockets != nullptr ? sockets->events.descriptor() : -1, POLLIN, 0},
                               {sockets != nullptr ? sockets->dealer_fd : -1, POLLIN, 0}}};
  const auto most_ms = static_cast<int>(std::clamp<Duration::rep>(most.count(), 0, INT_MAX));
  if (::poll(waits.data(), waits.size(), most_ms) <= 0) return {};
  eventfd_t wakes = 0;
  return {.woken = waits[0].revents != 0 && eventfd_read(state_->wakeup.get(), &wakes) == 0,
          .has_events = waits[1].revents != 0};
}

void Link::wake() { eventfd_write(state_->wakeup.get(), 1); }

}  // namespace regrow::client
