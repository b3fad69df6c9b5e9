#include "common/net/socket_tap.hpp"

#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <map>
#include <thread>
#include <unordered_map>

#include "common/base/descriptors.hpp"
#include "common/base/error.hpp"
#include "common/base/shortage.hpp"

namespace regrow {

struct SocketTap::State {
  struct Connection {
    std::shared_ptr<Flow> flow;
    std::uint64_t put_off_at = 0;
  };

  bool is_encrypted = false;
  std::shared_ptr<FlowTotals> totals = std::make_shared<FlowTotals>();

  // Only ZeroMQ's thread uses `connections` and `steps`. An entry stays until its descriptor is accepted
  // again.
  std::unordered_map<int, Connection> connections;
  std::uint64_t steps = 1;  // Counts reads, writes and rests, to tell whether anything has happened.

  std::mutex mutex;  // Guards `accepted`.
  std::deque<std::pair<int, std::shared_ptr<Flow>>> accepted;
};

namespace {

// When a read or an accept is put off with EAGAIN, ZeroMQ's thread asks again at once. These rests keep it
// from spinning.
constexpr std::chrono::microseconds kReadRest{200};
constexpr std::chrono::milliseconds kAcceptRest{1};

struct Taps {
  std::mutex mutex;
  std::map<int, std::shared_ptr<SocketTap::State>> by_listener;
};

Taps& all_taps() {
  static Taps taps;
  return taps;
}

// Set on the thread of a listening socket's context, by its first accept.
thread_local std::shared_ptr<SocketTap::State> threads_tap;

SocketTap::State::Connection* tapped_connection(int descriptor) {
  if (!threads_tap) return nullptr;
  const auto found = threads_tap->connections.find(descriptor);
  return found != threads_tap->connections.end() ? &found->second : nullptr;
}

bool is_tapped_listener(int listener) {
  if (threads_tap) return true;
  Taps& taps = all_taps();
  const std::lock_guard lock(taps.mutex);
  const auto found = taps.by_listener.find(listener);
  if (found != taps.by_listener.end()) threads_tap = found->second;
  return threads_tap != nullptr;
}

int failed_with(int number) {
  errno = number;
  return -1;
}

}  // namespace

SocketTap::SocketTap(bool is_encrypted, const std::function<int()>& bind)
    : state_(std::make_shared<State>()) {
  state_->is_encrypted = is_encrypted;
  Taps& taps = all_taps();
  const std::lock_guard lock(taps.mutex);
  listener_ = bind();
  taps.by_listener[listener_] = state_;
}

SocketTap::~SocketTap() {
  Taps& taps = all_taps();
  const std::lock_guard lock(taps.mutex);
  taps.by_listener.erase(listener_);
}

// Entries are skipped because ZeroMQ accepts, but does not report, a connection whose options it could not
// set.
std::shared_ptr<Flow> SocketTap::take_accepted(int descriptor) {
  const std::lock_guard lock(state_->mutex);
  for (auto& accepted = state_->accepted;;) {
    REGROW_ASSERT(!accepted.empty() && "ZeroMQ calls this program's accept4");
    auto [number, flow] = std::move(accepted.front());
    accepted.pop_front();
    if (number == descriptor) return std::move(flow);
  }
}

// The labels give these functions the C library's names, without a clash with its declarations.
[[gnu::visibility("default")]] int tapped_accept(int, sockaddr*, socklen_t*, int) asm("accept4");
[[gnu::visibility("default")]] ssize_t tapped_recv(int, void*, std::size_t, int) asm("recv");
[[gnu::visibility("default")]] ssize_t tapped_send(int, const void*, std::size_t, int) asm("send");

int tapped_accept(int listener, sockaddr* address, socklen_t* size, int flags) {
  const bool is_tapped = is_tapped_listener(listener);
  const auto descriptor = static_cast<int>(::syscall(SYS_accept4, listener, address, size, flags));
  if (!is_tapped) return descriptor;
  if (descriptor < 0) {
    if (!posix::is_shortage(errno)) return -1;
    std::this_thread::sleep_for(kAcceptRest);
    return failed_with(EAGAIN);
  }
  if (is_reserved_descriptor(descriptor)) {
    ::close(descriptor);
    return failed_with(ECONNABORTED);
  }
  const auto flow = std::make_shared<Flow>(threads_tap->totals, threads_tap->is_encrypted);
  threads_tap->connections[descriptor] = {flow};
  const std::lock_guard lock(threads_tap->mutex);
  threads_tap->accepted.emplace_back(descriptor, flow);
  return descriptor;
}

ssize_t tapped_recv(int descriptor, void* into, std::size_t size, int flags) {
  SocketTap::State::Connection* const connection = tapped_connection(descriptor);
  if (connection == nullptr) return ::recvfrom(descriptor, into, size, flags, nullptr, nullptr);
  const Flow::Turn turn = connection->flow->before_read();
  if (turn == Flow::Turn::end) return failed_with(ECONNRESET);
  if (turn == Flow::Turn::wait) {
    // Nothing has happened since this connection's last turn.
    if (connection->put_off_at == threads_tap->steps) {
      std::this_thread::sleep_for(kReadRest);
      ++threads_tap->steps;
    }
    connection->put_off_at = threads_tap->steps;
    return failed_with(EAGAIN);
  }
  ++threads_tap->steps;
  const ssize_t count = ::recvfrom(descriptor, into, size, flags, nullptr, nullptr);
  // ZeroMQ aborts on ENOMEM.
  if (count <= 0) return count < 0 && errno == ENOMEM ? failed_with(ECONNRESET) : count;
  const bool is_sound =
      connection->flow->on_read({static_cast<char*>(into), static_cast<std::size_t>(count)});
  return is_sound ? count : failed_with(ECONNRESET);
}

ssize_t tapped_send(int descriptor, const void* bytes, std::size_t size, int flags) {
  const ssize_t count = ::sendto(descriptor, bytes, size, flags, nullptr, 0);
  SocketTap::State::Connection* const connection = tapped_connection(descriptor);
  if (connection == nullptr) return count;
  if (count < 0) return errno == ENOMEM ? failed_with(ECONNRESET) : count;
  ++threads_tap->steps;
  connection->flow->on_written(static_cast<std::size_t>(count));
  return count;
}

}  // namespace regrow
