#include "tests/cluster/snare.hpp"

#include <netinet/in.h>
#include <poll.h>
#include <sys/socket.h>

#include <array>

#include "common/wire/local_socket.hpp"

namespace regrow::test {
namespace {

posix::Descriptor new_socket() { return posix::Descriptor(socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0)); }

sockaddr_in loopback(std::uint16_t port) {
  return {.sin_family = AF_INET, .sin_port = htons(port), .sin_addr = {htonl(INADDR_LOOPBACK)}};
}

// What has arrived. A side that has ended is closed.
Bytes take(std::optional<posix::Descriptor>& side) {
  if (!side) return {};
  std::array<char, 64 * kKiB> chunk;
  const ssize_t count = recv(side->get(), chunk.data(), chunk.size(), MSG_DONTWAIT);
  if (count == 0 || (count < 0 && errno != EAGAIN)) side.reset();
  return {chunk.data(), static_cast<std::size_t>(std::max<ssize_t>(count, 0))};
}

void give(const std::optional<posix::Descriptor>& side, ByteView bytes) {
  if (side && !bytes.empty()) send(side->get(), bytes.data(), bytes.size(), MSG_NOSIGNAL);
}

}  // namespace

Snare::Snare(const std::string& node_address)
    : node_(must(parse_address(node_address))), listener_(new_socket()) {
  sockaddr_in own = loopback(0);
  auto* const generic = reinterpret_cast<sockaddr*>(&own);
  socklen_t size = sizeof own;
  if (bind(listener_.get(), generic, size) != 0 || listen(listener_.get(), SOMAXCONN) != 0 ||
      getsockname(listener_.get(), generic, &size) != 0) {
    throw std::runtime_error("the snare cannot listen");
  }
  address_ = fmt::format("tcp://127.0.0.1:{}", ntohs(own.sin_port));
  thread_ = std::jthread([this](const std::stop_token& stop) {
    while (!stop.stop_requested()) step();
  });
}

void Snare::step() {
  pollfd listening{listener_.get(), POLLIN, 0};
  const bool has_caller = poll(&listening, 1, 1) > 0;
  const std::lock_guard lock(mutex_);
  if (has_caller) {
    Connection& added = connections_.emplace_back();
    added.client.emplace(accept4(listener_.get(), nullptr, nullptr, SOCK_CLOEXEC));
    if (Result<posix::Descriptor> node = dial_local(node_)) added.node.emplace(std::move(*node));
  }
  for (Connection& connection : connections_) pass_on(connection);
  connections_.remove_if(
      [](const Connection& each) { return !each.is_caught && !(each.client && each.node); });
}

void Snare::pass_on(Connection& connection) {
  const Bytes answers = take(connection.node);
  if (&connection == caught_) answers_ += answers;
  if (!connection.is_caught) give(connection.client, answers);

  const Bytes requests = take(connection.client);
  if (!bait_.empty() && contains(requests, bait_)) {
    bait_.clear();
    connection.is_caught = true;
    caught_ = &connection;
  }
  if (&connection == caught_ && withholds_ == Withholds::request) {
    requests_ += requests;
  } else {
    give(connection.node, requests);
  }
}

void Snare::set(Bytes bait, Withholds what) {
  const std::lock_guard lock(mutex_);
  bait_ = std::move(bait);
  withholds_ = what;
  caught_ = nullptr;
  requests_.clear();
  answers_.clear();
}

bool Snare::has_caught() {
  const std::lock_guard lock(mutex_);
  return caught_ != nullptr;
}

void Snare::cut() {
  const std::lock_guard lock(mutex_);
  caught_->client.reset();
}

void Snare::release() {
  const std::lock_guard lock(mutex_);
  give(caught_->node, std::exchange(requests_, {}));
}

Bytes Snare::answers() {
  const std::lock_guard lock(mutex_);
  return answers_;
}

}  // namespace regrow::test
