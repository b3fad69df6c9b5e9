#include "cluster/bench/base/link_proxy.hpp"

#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <pthread.h>
#include <sys/socket.h>

#include <list>

namespace regrow::bench {
namespace {

using Cut = LinkValve::Cut;

constexpr std::size_t kChunkBytes = 128 * kKiB;
constexpr std::size_t kMostHeldChunks = 256;
constexpr std::chrono::milliseconds kLongestSleep{20};
constexpr std::chrono::milliseconds kSleepWhileHolding{2};

bool would_block() { return errno == EAGAIN || errno == EINTR; }

// One direction of one connection. It holds each chunk that it reads until the Wire says that the chunk has
// arrived.
class Stream {
 public:
  Stream(int from, int to, Wire& wire, LinkValve& valve, Cut direction)
      : from_(from), to_(to), wire_(wire), valve_(valve), direction_(direction) {}

  bool is_over() const { return has_ended_ && held_.empty() && !valve_.is_cut(direction_); }

  // Adds the two descriptors that this stream waits for. Moves `wake` earlier if the stream has work due
  // before then.
  void prepare(Instant now, std::vector<pollfd>& polled, Instant& wake) {
    const bool can_hold = !has_ended_ && held_.size() < kMostHeldChunks;
    const bool reads = can_hold && wire_.has_room_from() <= now;
    const bool is_cut = valve_.is_cut(direction_);
    const bool writes = !is_cut && !held_.empty() && held_.front().due <= now;
    if (can_hold && !reads) wake = std::min(wake, wire_.has_room_from());
    if (!held_.empty() && !writes)
      wake = std::min(wake, is_cut ? now + kSleepWhileHolding : held_.front().due);
    polled_at_ = polled.size();
    polled.push_back({reads ? from_ : -1, POLLIN, 0});
    polled.push_back({writes ? to_ : -1, POLLOUT, 0});
  }

  void advance(Instant now, const std::vector<pollfd>& polled, std::span<char> buffer) {
    if (polled[polled_at_].revents != 0) receive(now, buffer);
    if (valve_.is_cut(direction_)) return;
    while (!held_.empty() && held_.front().due <= now && deliver(held_.front())) held_.pop_front();
  }

 private:
  struct Chunk {
    Instant due;
    Bytes bytes;
  };

  void receive(Instant now, std::span<char> buffer) {
    const ssize_t size = recv(from_, buffer.data(), buffer.size(), MSG_DONTWAIT);
    if (size > 0) {
      held_.push_back({wire_.send(now, size), Bytes(buffer.data(), size)});
      valve_.on_read(direction_, held_.back().bytes);
    } else if (size == 0 || !would_block()) {
      has_ended_ = true;
    }
  }

  // Returns whether the chunk can be dropped: it is all sent, or the receiver has gone.
  bool deliver(Chunk& chunk) {
    const ssize_t size = send(to_, chunk.bytes.data(), chunk.bytes.size(), MSG_DONTWAIT | MSG_NOSIGNAL);
    if (size >= 0) return chunk.bytes.erase(0, size).empty();
    if (would_block()) return false;
    has_ended_ = true;
    return true;
  }

  int from_;
  int to_;
  Wire& wire_;
  LinkValve& valve_;
  Cut direction_;
  std::deque<Chunk> held_;
  std::size_t polled_at_ = 0;
  bool has_ended_ = false;
};

// The proxy's event loop, on the proxy's thread. All connections share the two Wires, and so the bandwidth.
class Relay {
 public:
  Relay(int listener, Address target, LinkShape shape, LinkValve& valve)
      : listener_(listener), target_(std::move(target)), outward_(shape), homeward_(shape), valve_(valve) {}

  void step() {
    Instant now = Clock::now();
    Instant wake = now + kLongestSleep;
    polled_.assign(1, {listener_, POLLIN, 0});
    for (Connection& connection : connections_) {
      for (Stream& stream : connection.streams) stream.prepare(now, polled_, wake);
    }
    const timespec timeout{0, std::chrono::nanoseconds(wake - now).count()};
    ppoll(polled_.data(), polled_.size(), &timeout, nullptr);

    now = Clock::now();
    for (Connection& connection : connections_) {
      for (Stream& stream : connection.streams) stream.advance(now, polled_, buffer_);
    }
    connections_.remove_if(
        [](const Connection& each) { return each.streams[0].is_over() || each.streams[1].is_over(); });
    if (polled_.front().revents != 0) admit();
  }

 private:
  struct Connection {
    posix::Descriptor caller;
    posix::Descriptor target;
    std::array<Stream, 2> streams;
  };

  // If the target cannot be reached, the caller finds its connection closed.
  void admit() {
    posix::Descriptor caller(accept4(listener_, nullptr, nullptr, SOCK_CLOEXEC));
    Result<posix::Descriptor> dialled = dial_local(target_);
    if (caller.get() < 0 || !dialled) return;
    posix::Descriptor target = std::move(*dialled);
    const int on = 1;
    for (const int end : {caller.get(), target.get()})
      setsockopt(end, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
    const std::array streams{Stream(caller.get(), target.get(), outward_, valve_, Cut::requests),
                             Stream(target.get(), caller.get(), homeward_, valve_, Cut::answers)};
    connections_.push_back({std::move(caller), std::move(target), streams});
  }

  int listener_;
  Address target_;
  Wire outward_;
  Wire homeward_;
  LinkValve& valve_;
  std::list<Connection> connections_;
  std::vector<pollfd> polled_;
  std::vector<char> buffer_ = std::vector<char>(kChunkBytes);
};

}  // namespace

void LinkValve::cut_at(Trigger trigger, Cut cut) {
  const std::lock_guard lock(mutex_);
  trigger_ = std::move(trigger);
  cut_ = cut;
  is_holding_ = false;
}

bool LinkValve::is_holding() const {
  const std::lock_guard lock(mutex_);
  return is_holding_;
}

bool LinkValve::is_cut(Cut direction) const {
  const std::lock_guard lock(mutex_);
  return holds_back(direction);
}

void LinkValve::on_read(Cut direction, ByteView bytes) {
  const std::lock_guard lock(mutex_);
  if (trigger_ && direction == Cut::requests && trigger_(bytes)) trigger_ = nullptr;
  is_holding_ = is_holding_ || holds_back(direction);
}

Result<std::unique_ptr<LinkProxy>> LinkProxy::open(const Address& target, LinkShape shape) {
  posix::Descriptor listener(socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0));
  sockaddr_in address{.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
  auto* const generic = reinterpret_cast<sockaddr*>(&address);
  socklen_t size = sizeof address;
  if (bind(listener.get(), generic, size) != 0 || listen(listener.get(), SOMAXCONN) != 0 ||
      getsockname(listener.get(), generic, &size) != 0) {
    return posix::failure("listen on", "127.0.0.1");
  }
  return std::make_unique<LinkProxy>(std::move(listener), ntohs(address.sin_port), target, shape);
}

LinkProxy::LinkProxy(posix::Descriptor listener, std::uint16_t port, const Address& target, LinkShape shape)
    : listener_(std::move(listener)),
      port_(port),
      thread_([this, target, shape](const std::stop_token& stop) {
        Relay relay(listener_.get(), target, shape, valve_);
        while (!stop.stop_requested()) relay.step();
      }) {}

Seconds LinkProxy::cpu_time() {
  clockid_t clock = 0;
  return pthread_getcpuclockid(thread_.native_handle(), &clock) == 0 ? read_cpu_clock(clock) : Seconds(0);
}

}  // namespace regrow::bench
