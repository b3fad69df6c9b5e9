#include "common/net/zmq_network.hpp"

#include <poll.h>
#include <pthread.h>
#include <sys/eventfd.h>

#include <array>
#include <mutex>
#include <thread>
#include <zmq.hpp>

#include "common/address.hpp"
#include "common/limits.hpp"
#include "common/posix.hpp"
#include "common/telemetry/log.hpp"

namespace regrow {
namespace {

constexpr std::size_t kMaxBatchPackets = 1024;
constexpr std::size_t kMaxBatchBytes = 4 * kMiB;
// Beyond this many for each connection, packets wait in the kernel and then at their sender.
constexpr int kMaxReadAheadPackets = 64;
constexpr int kListenBacklog = 1024;
// Below this, copying a body is cheaper than lending it.
constexpr std::size_t kLendBytes = 4 * kKiB;

enum class Role { listener, caller };

zmq::message_t frame_of(Packet packet) {
  if (packet.body.size() < kLendBytes) return {packet.body.data(), packet.body.size()};
  auto* lent = new Packet(std::move(packet));
  return {lent->body.data(), lent->body.size(),
          [](void*, void* owner) { delete static_cast<Packet*>(owner); }, lent};
}

// A signal, even SIGCONT, can interrupt a call that does not wait.
template <class Call>
auto uninterrupted(Call call) {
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
// It sleeps on ZMQ_FD, which signals news, not the presence of messages, and any call on the socket may
// consume that signal. So while the thread is not due to look again, whoever used the socket last must have
// found it empty, or must wake the thread.
class ZmqSocket final : public Socket {
 public:
  ZmqSocket(std::shared_ptr<zmq::context_t> context, zmq::socket_t socket, Role role, posix::Descriptor alarm,
            Network::Receiver receiver)
      : context_(std::move(context)),
        socket_(std::move(socket)),
        role_(role),
        news_(socket_.get(zmq::sockopt::fd)),
        alarm_(std::move(alarm)),
        receiver_(std::move(receiver)),
        thread_([this] { run(); }) {}

  ~ZmqSocket() override { shut_down(); }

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

 private:
  struct Arrival {
    zmq::message_t peer;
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
    socket_.close();
    receiver.swap(receiver_);
  }

  void run() {
    pthread_setname_np(pthread_self(), role_ == Role::listener ? "net-listener" : "net-caller");
    std::vector<Arrival> arrivals;
    for (;;) {
      std::unique_lock lock(mutex_);
      if (closed_) return;
      // Even while paused, a call must consume the news, or the wait would return at once.
      if (paused_) has_input();
      const bool may_have_more = !paused_ && receive_batch(arrivals);
      looks_again_ = may_have_more;
      lock.unlock();
      if (!arrivals.empty()) deliver(arrivals);
      if (!may_have_more) wait();
    }
  }

  void deliver(std::vector<Arrival>& arrivals) {
    std::vector<Packet> packets;
    packets.reserve(arrivals.size());
    for (const Arrival& arrival : arrivals)
      packets.push_back({arrival.peer.to_string(), arrival.body.to_string()});
    arrivals.clear();
    receiver_(*this, std::move(packets));
  }

  void wait() const {
    std::array<pollfd, 2> watched{{{news_, POLLIN, 0}, {alarm_.get(), POLLIN, 0}}};
    posix::uninterrupted([&] { return ::poll(watched.data(), watched.size(), -1); });
    eventfd_t count = 0;
    if (watched[1].revents != 0) eventfd_read(alarm_.get(), &count);
  }

  // The rest is called under mutex_.

  void wake() {
    if (!std::exchange(looks_again_, true)) eventfd_write(alarm_.get(), 1);
  }

  bool has_input() {
    return (uninterrupted([&] { return socket_.get(zmq::sockopt::events); }) & ZMQ_POLLIN) != 0;
  }

  bool receive_frame(zmq::message_t& frame) {
    return uninterrupted([&] { return socket_.recv(frame, zmq::recv_flags::dontwait); }).has_value();
  }

  bool send_frame(zmq::message_t frame, zmq::send_flags flags) {
    return uninterrupted([&] { return socket_.send(frame, flags | zmq::send_flags::dontwait); }).has_value();
  }

  // Gives false if it found the socket empty. The frames of a message arrive together.
  bool receive_batch(std::vector<Arrival>& arrivals) {
    for (std::size_t bytes = 0; arrivals.size() < kMaxBatchPackets && bytes < kMaxBatchBytes;) {
      Arrival arrival;
      if (role_ == Role::listener && !receive_frame(arrival.peer)) return false;
      if (!receive_frame(arrival.body)) return false;
      if (arrival.body.more()) {
        while (arrival.body.more() && receive_frame(arrival.body)) continue;
        arrival.body.rebuild();
      }
      bytes += arrival.body.size();
      arrivals.push_back(std::move(arrival));
    }
    return true;
  }

  void send_packet(Packet& packet) {
    if (packet.body.size() > kMaxMessageBytes) {
      // The peer would hang up on it, and so lose the packets behind it too.
      log::error("dropped a message of {} bytes: the limit is {}", packet.body.size(), kMaxMessageBytes);
      return;
    }
    if (role_ == Role::listener &&
        !send_frame({packet.peer.data(), packet.peer.size()}, zmq::send_flags::sndmore)) {
      return;
    }
    send_frame(frame_of(std::move(packet)), zmq::send_flags::none);
  }

  std::shared_ptr<zmq::context_t> context_;
  zmq::socket_t socket_;
  Role role_;
  int news_;
  posix::Descriptor alarm_;
  Network::Receiver receiver_;
  std::mutex close_mutex_;
  std::mutex mutex_;  // Guards socket_ and the three flags.
  bool looks_again_ = true;
  bool paused_ = false;
  bool closed_ = false;
  std::thread thread_;
};

class ZmqNetwork final : public Network {
 public:
  Result<std::shared_ptr<Socket>> listen(const std::string& text, Receiver receiver) override {
    REGROW_LET(address, parse_address(text));
    if (!address.is_loopback()) {
      return fail(
          Errc::invalid_argument,
          "will not listen on {}: connections are not authenticated, so use a loopback address such as "
          "tcp://127.0.0.1:{}",
          text, address.port);
    }
    return open(Role::listener, address, std::move(receiver));
  }

  Result<std::shared_ptr<Socket>> connect(const std::string& text, Receiver receiver) override {
    REGROW_LET(address, parse_address(text));
    return open(Role::caller, address, std::move(receiver));
  }

 private:
  Result<std::shared_ptr<Socket>> open(Role role, const Address& address, Receiver receiver) {
    const std::string endpoint = fmt::format("tcp://{}:{}", address.host, address.port);
    const char* action = role == Role::listener ? "listen on" : "connect to";
    posix::Descriptor alarm(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK));
    if (alarm.get() < 0) return posix::failure(action, endpoint);
    try {
      zmq::socket_t socket(*context_,
                           role == Role::listener ? zmq::socket_type::router : zmq::socket_type::dealer);
      socket.set(zmq::sockopt::linger, 0);
      socket.set(zmq::sockopt::maxmsgsize, static_cast<std::int64_t>(kMaxMessageBytes));
      socket.set(zmq::sockopt::sndhwm, kMaxQueuedPackets);
      socket.set(zmq::sockopt::rcvhwm, kMaxReadAheadPackets);
      socket.set(zmq::sockopt::ipv6, address.is_ipv6());
      if (role == Role::listener) {
        socket.set(zmq::sockopt::backlog, kListenBacklog);
        socket.bind(endpoint);
      } else {
        // Nothing queues for a connection that is down, to reach the peer's next life long after.
        socket.set(zmq::sockopt::immediate, true);
        socket.set(zmq::sockopt::reconnect_ivl, static_cast<int>(kReconnectInterval.count()));
        socket.connect(endpoint);
      }
      return std::make_shared<ZmqSocket>(context_, std::move(socket), role, std::move(alarm),
                                         std::move(receiver));
    } catch (const zmq::error_t& error) {
      if (error.num() == EADDRINUSE) {
        return fail(Errc::busy,
                    "cannot listen on {}: the port is in use; stop what holds it, or choose another",
                    endpoint);
      }
      return fail(Errc::io, "cannot {} {}: {}", action, endpoint, error.what());
    }
  }

  std::shared_ptr<zmq::context_t> context_ = std::make_shared<zmq::context_t>();
};

}  // namespace

std::unique_ptr<Network> make_zmq_network() { return std::make_unique<ZmqNetwork>(); }

}  // namespace regrow
