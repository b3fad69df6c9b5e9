#include "common/net/zmq_network.hpp"

#include <poll.h>
#include <pthread.h>
#include <sys/eventfd.h>

#include <algorithm>
#include <array>
#include <mutex>
#include <span>
#include <thread>
#include <zmq.hpp>

#include "common/base/limits.hpp"
#include "common/base/posix.hpp"
#include "common/net/acceptor.hpp"
#include "common/net/dialer.hpp"
#include "common/telemetry/log.hpp"
#include "common/wire/endpoints.hpp"
#include "common/wire/local_socket.hpp"

namespace regrow {
namespace {

constexpr std::size_t kMaxBatchPackets = 1024;
constexpr std::size_t kMaxBatchBytes = 4 * kMiB;
// Beyond this many for each connection, packets wait in the kernel and then at their sender.
constexpr int kMaxReadAheadPackets = 64;
constexpr int kListenBacklog = 1024;
// Below this, copying a body is cheaper than lending it.
constexpr std::size_t kLendBytes = 4 * kKiB;
// An answer up to this size, such as a refusal, is sent even if its flow has no room. The bound on the number
// of packets is enough for these.
constexpr std::size_t kTinyAnswerBytes = 512;

zmq::message_t frame_of(Packet packet) {
  if (packet.body.size() < kLendBytes && !packet.lease) return {packet.body.data(), packet.body.size()};
  auto* lent = new Packet(std::move(packet));
  return {lent->body.data(), lent->body.size(),
          [](void*, void* owner) { delete static_cast<Packet*>(owner); }, lent};
}

// The body counts as unsent until ZeroMQ lets go of it.
zmq::message_t frame_of(Packet packet, std::shared_ptr<Flow> flow) {
  using Lent = std::pair<Packet, std::shared_ptr<Flow>>;
  flow->on_queued(packet.body.size());
  auto* lent = new Lent(std::move(packet), std::move(flow));
  const auto take_back = [](void*, void* owner) {
    const std::unique_ptr<Lent> back(static_cast<Lent*>(owner));
    back->second->on_dequeued(back->first.body.size(), std::move(back->first.lease));
  };
  return {lent->first.body.data(), lent->first.body.size(), take_back, lent};
}

// A signal, even SIGCONT, can interrupt a call that does not wait.
template <class Call>
auto despite_signals(Call call) {
  for (;;) {
    try {
      return call();
    } catch (const zmq::error_t& error) {
      if (error.num() != EINTR) throw;
    }
  }
}

// Senders use the ZeroMQ socket themselves, under a mutex, which saves a switch of threads for each batch.
// The socket's own thread only receives.
//
// That thread sleeps on ZMQ_FD, which signals a change, and not that messages wait. Any call on the socket
// may consume the signal, and the thread would then sleep while messages wait. So unless `looks_again_` is
// set, whoever used the socket last must have found it empty, or must wake the thread.
class ZmqSocket final : public Socket {
 public:
  ZmqSocket(std::shared_ptr<zmq::context_t> context, zmq::socket_type type, const Address& address,
            Network::Receiver receiver)
      : context_(std::move(context)),
        socket_(*context_, type),
        zmq_signal_(socket_.get(zmq::sockopt::fd)),
        wakeup_(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)),
        receiver_(std::move(receiver)) {
    if (wakeup_.get() < 0) throw zmq::error_t();
    socket_.set(zmq::sockopt::linger, 0);
    socket_.set(zmq::sockopt::sndhwm, kMaxQueuedPackets);
    socket_.set(zmq::sockopt::rcvhwm, kMaxReadAheadPackets);
    set_connection_limits(socket_, address);
  }

  ~ZmqSocket() override { shut_down(); }

  // Call either listen or connect, once. This listens on the first of `addresses` that is this host's.
  void listen(std::span<const Address> addresses, const NetworkOptions& options,
              std::unique_ptr<AllowListWatcher> allow_list) {
    acceptor_.emplace(*context_, socket_, std::move(allow_list), options);
    if (options.key) {
      socket_.set(zmq::sockopt::curve_server, true);
      socket_.set(zmq::sockopt::curve_secretkey, zmq::buffer(options.key->secret));
    }
    socket_.set(zmq::sockopt::backlog, kListenBacklog);
    for (const Address& address : addresses) {
      try {
        socket_.set(zmq::sockopt::ipv6, address.is_ipv6());
        acceptor_->listen(address.endpoint());
        break;
      } catch (const zmq::error_t& error) {
        if (error.num() == EADDRINUSE || &address == &addresses.back()) throw;
      }
    }
    thread_ = std::thread([this] { run("net-listener", acceptor_->descriptors()); });
  }

  void connect(const Address& address, const NetworkOptions& options) {
    // Nothing is queued while the connection is down. A queued request could reach the peer long afterwards,
    // after its restart.
    socket_.set(zmq::sockopt::immediate, true);
    socket_.set(zmq::sockopt::reconnect_ivl, static_cast<int>(kReconnectInterval.count()));
    dialer_.emplace(*context_, socket_, address, options.key);
    thread_ = std::thread([this] { run("net-caller", {dialer_->descriptor(), -1}); });
  }

  void send(std::vector<Packet> packets) override {
    const std::lock_guard lock(mutex_);
    if (closed_) return;
    for (Packet& packet : packets) send_packet(packet);
    if (!looks_again_ && !paused_ && has_input()) wake();
  }

  void pause(bool paused) override {
    const std::lock_guard lock(mutex_);
    if (std::exchange(paused_, paused) && !paused) wake();
  }

  void close() override { shut_down(); }

  void on_departure(const std::function<void(const Peer&)>& listener) override {
    const std::lock_guard lock(mutex_);
    on_departure_ = listener;
  }

  std::optional<Error> refusal() override {
    const std::lock_guard lock(mutex_);
    return !closed_ && dialer_ ? dialer_->refusal() : std::nullopt;
  }

 private:
  struct Received {
    Packet packet;
    zmq::message_t body;
  };

  void shut_down() {
    // Declared first and so destroyed last, because it may hold the last reference to this socket.
    Network::Receiver receiver;
    const std::lock_guard closing(close_mutex_);
    if (!thread_.joinable()) return;
    REGROW_ASSERT(thread_.get_id() != std::this_thread::get_id());
    {
      const std::lock_guard lock(mutex_);
      closed_ = true;
      wake();
    }
    thread_.join();
    acceptor_.reset();
    dialer_.reset();
    socket_.close();
    // The port is free once a listener's context has ended.
    context_.reset();
    on_departure_ = nullptr;
    receiver.swap(receiver_);
  }

  // `others` signal work for the acceptor or the dialer.
  void run(const char* name, std::array<int, 2> others) {
    pthread_setname_np(pthread_self(), name);
    std::vector<Received> batch;
    for (bool has_events = true;;) {
      std::unique_lock lock(mutex_);
      if (closed_) return;
      if (has_events) acceptor_ ? acceptor_->handle_events() : dialer_->handle_events();
      if (acceptor_) acceptor_->enforce_limits();
      // A caller whose rights have changed is reported as gone before its next packet is delivered. So it
      // loses its transactions before it can commit any of them.
      const std::vector<Peer> gone_before = take_departures();
      // Even while paused, some call must consume ZMQ_FD's signal, or the wait would return at once.
      if (paused_) has_input();
      const bool may_have_more = !paused_ && receive_batch(batch);
      looks_again_ = may_have_more;
      const std::vector<Peer> gone_after = take_departures();
      const auto on_departure = gone_before.empty() && gone_after.empty() ? nullptr : on_departure_;
      lock.unlock();
      if (on_departure) std::for_each(gone_before.begin(), gone_before.end(), on_departure);
      if (!batch.empty()) deliver(batch);
      if (on_departure) std::for_each(gone_after.begin(), gone_after.end(), on_departure);
      const int wait_ms = dialer_ ? dialer_->max_wait_ms() : acceptor_ ? acceptor_->max_wait_ms() : -1;
      has_events = wait(others, may_have_more ? 0 : wait_ms) || (dialer_ && wait_ms >= 0);
    }
  }

  void deliver(std::vector<Received>& batch) {
    std::vector<Packet> packets;
    packets.reserve(batch.size());
    for (Received& received : batch)
      packets.emplace_back(std::move(received.packet)).body = received.body.to_string();
    batch.clear();
    receiver_(*this, std::move(packets));
  }

  // Returns whether one of the `others` is readable.
  bool wait(std::array<int, 2> others, int most_ms) const {
    std::array<pollfd, 4> watched{{{zmq_signal_, POLLIN, 0},
                                   {wakeup_.get(), POLLIN, 0},
                                   {others[0], POLLIN, 0},
                                   {others[1], POLLIN, 0}}};
    posix::uninterrupted([&] { return ::poll(watched.data(), watched.size(), most_ms); });
    eventfd_t count = 0;
    if (watched[1].revents != 0) eventfd_read(wakeup_.get(), &count);
    return watched[2].revents != 0 || watched[3].revents != 0;
  }

  // The calls below need mutex_.

  std::vector<Peer> take_departures() {
    return acceptor_ ? acceptor_->take_departures() : std::vector<Peer>();
  }

  void wake() {
    if (!std::exchange(looks_again_, true)) eventfd_write(wakeup_.get(), 1);
  }

  bool has_input() {
    return (despite_signals([&] { return socket_.get(zmq::sockopt::events); }) & ZMQ_POLLIN) != 0;
  }

  bool send_frame(zmq::message_t frame, zmq::send_flags flags) {
    return despite_signals([&] { return socket_.send(frame, flags | zmq::send_flags::dontwait); })
        .has_value();
  }

  // Gives false if it found the socket empty. The frames of a message arrive together.
  bool receive_batch(std::vector<Received>& batch) {
    for (std::size_t bytes = 0; batch.size() < kMaxBatchPackets && bytes < kMaxBatchBytes;) {
      Received received;
      zmq::message_t routing_id;
      if (acceptor_ && !receive_frame(socket_, routing_id)) return false;
      if (!receive_frame(socket_, received.body)) return false;
      const auto flow = acceptor_ ? acceptor_->identify(routing_id, received.body, received.packet) : nullptr;
      const bool has_several_frames = received.body.more();
      do {
        if (flow) flow->on_delivered(received.body.size());
        bytes += received.body.size();
      } while (received.body.more() && receive_frame(socket_, received.body));
      if (has_several_frames) received.body.rebuild();
      batch.push_back(std::move(received));
    }
    return true;
  }

  void send_packet(Packet& packet) {
    if (packet.body.size() > kMaxMessageBytes) {
      // The peer would hang up on it, and so lose the packets behind it too.
      log::error("dropped a message of {} bytes: the limit is {}", packet.body.size(), kMaxMessageBytes);
      return;
    }
    if (!acceptor_) {
      send_frame(frame_of(std::move(packet)), zmq::send_flags::none);
      return;
    }
    std::optional<Acceptor::Route> route = acceptor_->route_to(packet.peer);
    // The sender of a packet with a lease keeps within the limit by itself.
    const bool needs_room = !packet.lease && packet.body.size() > kTinyAnswerBytes;
    if (!route || (needs_room && !route->flow->has_room_to_send())) return;
    if (send_frame({route->routing_id.data(), route->routing_id.size()}, zmq::send_flags::sndmore))
      send_frame(frame_of(std::move(packet), std::move(route->flow)), zmq::send_flags::none);
  }

  std::shared_ptr<zmq::context_t> context_;
  zmq::socket_t socket_;
  std::optional<Acceptor> acceptor_;
  std::optional<Dialer> dialer_;
  int zmq_signal_;
  posix::Descriptor wakeup_;
  Network::Receiver receiver_;
  std::mutex close_mutex_;
  std::mutex mutex_;  // Guards socket_, its acceptor or dialer, and the next four members.
  std::function<void(const Peer&)> on_departure_;
  bool looks_again_ = true;
  bool paused_ = false;
  bool closed_ = false;
  std::thread thread_;
};

// ZeroMQ binds only to numbers. IPv4 comes first, since more callers have that.
Result<std::vector<Address>> addresses_to_listen_on(const Address& address) {
  Result<std::vector<Address>> found = look_up(address);
  if (!found) {
    return fail(Errc::io, "cannot listen on {}: {}; correct it, or set `listen`", address.endpoint(),
                found.error().message);
  }
  std::ranges::stable_sort(*found, {}, &Address::is_ipv6);
  const std::string first = found->front().host;
  // Debian gives a host's own name the address 127.0.1.1.
  if (!address.is_loopback()) std::erase_if(*found, [](const Address& each) { return each.is_loopback(); });
  if (!found->empty()) return found;
  return fail(Errc::invalid_argument,
              "{} is {} here, which other hosts cannot reach; set `listen`, such as to tcp://0.0.0.0:{}",
              address.host, first, address.port);
}

// The Network of production. Safe from any thread.
class ZmqNetwork final : public Network {
 public:
  explicit ZmqNetwork(NetworkOptions options) : options_(std::move(options)) {}

  Result<std::shared_ptr<Socket>> listen(const std::string& text, Receiver receiver) override {
    REGROW_LET(address, parse_address(text));
    std::unique_ptr<AllowListWatcher> allow_list;
    if (options_.key) {
      address.key = options_.key->public_key;
      REGROW_LET(watcher, AllowListWatcher::start(options_.allow_list));
      allow_list = std::move(watcher);
    } else if (!address.is_loopback()) {
      return fail(Errc::invalid_argument,
                  "will not listen on {} without keys; use a loopback address such as tcp://127.0.0.1:{}, or "
                  "make keys with `regrow init`",
                  text, address.port);
    }
    if (address.is_socket()) REGROW_TRY(prepare_socket(address.path));
    REGROW_LET(numeric, addresses_to_listen_on(address));
    const std::string endpoint = address.endpoint();
    try {
      // A context has one place to ask about handshakes, so each listener has its own.
      auto socket = std::make_shared<ZmqSocket>(std::make_shared<zmq::context_t>(), zmq::socket_type::router,
                                                address, std::move(receiver));
      socket->listen(numeric, options_, std::move(allow_list));
      return socket;
    } catch (const zmq::error_t& error) {
      if (error.num() == EADDRINUSE) {
        return fail(Errc::busy,
                    "cannot listen on {}: the port is in use; stop what holds it, or choose another",
                    endpoint);
      }
      return fail(Errc::io, "cannot listen on {}: {}; check that it is this host's, or set `listen`",
                  endpoint, error.what());
    }
  }

  Result<std::shared_ptr<Socket>> connect(const std::string& text, Receiver receiver) override {
    REGROW_LET(address, parse_address(text));
    REGROW_TRY(check_can_connect(address, options_.key));
    if (options_.key && !address.key) {
      return fail(Errc::invalid_argument,
                  "a daemon with a key sends nothing in plain text; write {} as tcp://KEY@{}:{}", text,
                  address.host, address.port);
    }
    try {
      auto socket = std::make_shared<ZmqSocket>(context_for(address), zmq::socket_type::dealer, address,
                                                std::move(receiver));
      socket->connect(address, options_);
      return socket;
    } catch (const zmq::error_t& error) {
      return fail(Errc::io, "cannot connect to {}: {}", address.endpoint(), error.what());
    }
  }

 private:
  // A context has one thread, which also encrypts, so the traffic with each host gets its own.
  std::shared_ptr<zmq::context_t> context_for(const Address& address) {
    const std::lock_guard lock(mutex_);
    std::erase_if(contexts_, [](const auto& entry) { return entry.second.expired(); });
    std::shared_ptr<zmq::context_t> context = contexts_[address.host].lock();
    if (!context) contexts_[address.host] = context = std::make_shared<zmq::context_t>();
    return context;
  }

  NetworkOptions options_;
  std::mutex mutex_;  // Guards contexts_.
  std::map<std::string, std::weak_ptr<zmq::context_t>> contexts_;
};

}  // namespace

std::unique_ptr<Network> make_zmq_network(NetworkOptions options) {
  return std::make_unique<ZmqNetwork>(std::move(options));
}

}  // namespace regrow
