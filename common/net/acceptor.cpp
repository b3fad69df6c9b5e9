#include "common/net/acceptor.hpp"

#include <fcntl.h>
#include <linux/sockios.h>
#include <sys/ioctl.h>
#include <sys/socket.h>

#include "common/base/descriptors.hpp"
#include "common/base/posix.hpp"
#include "common/telemetry/log.hpp"

namespace regrow {
namespace {

// Refused callers try again and again, so refusals are logged only this often.
constexpr std::chrono::seconds kRefusalLogInterval{5};
// A revoked key's connection stays open this long, so that its requests are told why they fail.
constexpr std::chrono::seconds kRevokedGrace{2};
// Admin and node keys may open this many connections beyond the limit.
constexpr std::size_t kReservedConnections = 32;
// However many connections count towards the limit, this many more may be in their handshake.
constexpr std::size_t kLeastUncounted = 16;

// The frames of a request in ZeroMQ's authentication protocol, ZAP.
enum ZapFrame : std::uint8_t { kVersion, kRequestId, kDomain, kHost, kRoutingId, kMechanism, kKey };

std::string_view property(zmq::message_t& message, const char* name) {
  const char* const value = zmq_msg_gets(message.handle(), name);
  return value != nullptr ? value : "";
}

// The bytes that the peer has yet to take. If ZeroMQ has just closed the descriptor, the answer may be
// another socket's. That does no harm, since the connection has ended anyway.
std::size_t bytes_in_kernel(int socket) {
  int bytes = 0;
  return ::ioctl(socket, SIOCOUTQ, &bytes) == 0 ? static_cast<std::size_t>(bytes) : 0;
}

bool same_rights(const Grant& a, const Grant& b) {
  return a.role == b.role && a.databases == b.databases && a.is_revoked == b.is_revoked;
}

}  // namespace

Acceptor::Acceptor(zmq::context_t& context, zmq::socket_t& router,
                   std::unique_ptr<AllowListWatcher> allow_list, const NetworkOptions& options)
    : router_(router),
      handshakes_(context, zmq::socket_type::rep),
      events_(context, router, ZMQ_EVENT_LISTENING | ZMQ_EVENT_ACCEPTED | ZMQ_EVENT_DISCONNECTED),
      watcher_(std::move(allow_list)),
      allowed_(watcher_ ? watcher_->current() : nullptr),
      is_encrypted_(options.key.has_value()),
      room_(room_for_callers(std::max(descriptor_limit(), kLeastDaemonDescriptors))),
      max_connections_(std::min(options.max_connections, room_ - kReservedConnections - kLeastUncounted)) {
  if (max_connections_ < options.max_connections) {
    log::warning("{} file descriptors allow {} connections, not limits.connections = {}; raise `ulimit -n`",
                 descriptor_limit(), max_connections_, options.max_connections);
  }
  handshakes_.set(zmq::sockopt::linger, 0);
  handshakes_.bind("inproc://zeromq.zap.01");
  handshakes_descriptor_ = handshakes_.get(zmq::sockopt::fd);
  // With a domain, ZeroMQ asks about callers without a key too.
  router.set(zmq::sockopt::zap_domain, "regrow");
}

void Acceptor::listen(const std::string& endpoint) {
  tap_.emplace(is_encrypted_, [&] {
    router_.bind(endpoint);
    const std::optional<SocketEvents::Event> event = events_.next();
    REGROW_ASSERT(event && event->kind == ZMQ_EVENT_LISTENING);
    return static_cast<int>(event->value);
  });
}

int Acceptor::max_wait_ms() const {
  const auto left = std::chrono::ceil<std::chrono::milliseconds>(next_tick_ - Clock::now());
  return std::max(0, static_cast<int>(left.count()));
}

void Acceptor::handle_events() {
  read_events();
  for (std::vector<zmq::message_t> request(1); receive_frame(handshakes_, request[0]); request.resize(1)) {
    while (request.back().more()) receive_frame(handshakes_, request.emplace_back());
    // The event that accepted this handshake's connection came first, and must be seen first.
    read_events();
    answer_handshake(request);
  }
}

void Acceptor::enforce_limits() {
  follow_allow_list();
  close_uncounted();
  close_stalled();
  if (!close_revoked_at_ || Clock::now() < *close_revoked_at_) return;
  close_revoked_at_.reset();
  std::map<int, std::uint64_t> revoked;
  for (const auto& [routing_id, known] : peers_) {
    if (known.grant->is_revoked) revoked[known.descriptor] = open_.at(known.descriptor).number;
  }
  for (const auto& [descriptor, number] : revoked) hang_up(descriptor, number);
}

void Acceptor::close_uncounted() {
  const std::size_t left = room_ - std::min(room_, counted_);
  const std::size_t most = std::min(max_connections_, std::max(left, kLeastUncounted));
  if (open_.size() - counted_ <= most) return;
  std::map<std::uint64_t, int> uncounted;
  for (const auto& [descriptor, connection] : open_) {
    if (!connection.counts && !connection.is_closing) uncounted[connection.number] = descriptor;
  }
  for (; uncounted.size() > most; uncounted.erase(uncounted.begin()))
    hang_up(uncounted.begin()->second, uncounted.begin()->first);
}

void Acceptor::close_stalled() {
  const Clock::time_point now = Clock::now();
  if (now < next_tick_) return;
  next_tick_ = now + kFlowTick;
  std::map<int, std::uint64_t> stalled;
  for (const auto& [descriptor, connection] : open_) {
    const std::optional<std::string_view> reason =
        connection.flow->on_tick([socket = descriptor] { return bytes_in_kernel(socket); });
    if (!reason || connection.is_closing) continue;
    stalled[descriptor] = connection.number;
    if (!may_log()) continue;
    const auto known =
        std::ranges::find(peers_, descriptor, [](const auto& entry) { return entry.second.descriptor; });
    log::warning("closed the connection of {}: {}",
                 known != peers_.end() ? known->second.caller.text() : "a new caller", *reason);
  }
  for (const auto& [descriptor, number] : stalled) hang_up(descriptor, number);
}

bool Acceptor::may_log() {
  const Clock::time_point now = Clock::now();
  if (now < quiet_until_) return false;
  quiet_until_ = now + kRefusalLogInterval;
  return true;
}

// Closes a connection. ZeroMQ has no call for that, so this shuts the socket down directly. The danger is
// that ZeroMQ's thread closes the descriptor meanwhile, and a new connection gets its number. But ZeroMQ
// reports a close before it closes. So if there is no such report after the descriptor was copied, the copy
// is of the right connection.
void Acceptor::hang_up(int descriptor, std::uint64_t number) {
  const posix::Descriptor copy(fcntl(descriptor, F_DUPFD_CLOEXEC, 0));
  read_events();
  const auto found = open_.find(descriptor);
  if (found == open_.end() || found->second.number != number) return;
  found->second.flow->end();
  found->second.is_closing = ::shutdown(copy.get(), SHUT_RDWR) == 0;
}

void Acceptor::read_events() {
  while (const std::optional<SocketEvents::Event> event = events_.next()) {
    const auto descriptor = static_cast<int>(event->value);
    if (event->kind == ZMQ_EVENT_ACCEPTED) {
      open_[descriptor] = {++last_number_, last_serial_, tap_->take_accepted(descriptor)};
      continue;
    }
    if (const auto closed = open_.extract(descriptor)) {
      REGROW_ASSERT(!closed.mapped().counts || counted_ > 0);
      closed.mapped().flow->end();
      if (closed.mapped().counts) --counted_;
    }
    std::erase_if(peers_, [&](const auto& entry) {
      if (entry.second.descriptor == descriptor) departures_.push_back(entry.second.peer);
      return entry.second.descriptor == descriptor;
    });
  }
}

void Acceptor::answer_handshake(const std::vector<zmq::message_t>& request) {
  std::optional<PublicKey> key;
  if (request.size() > kKey && request[kKey].size() == sizeof(KeyBytes))
    key = PublicKey{load<KeyBytes>(request[kKey].data<char>())};
  const std::string verdict = std::to_string(handshake_status(key, request.at(kHost).to_string()));
  const std::string user_id = fmt::format("{} {}", ++last_serial_, key ? key->text() : "");
  const std::array<std::string_view, 6> reply{
      "1.0", request[kRequestId].to_string_view(), verdict, "", user_id, ""};
  for (const std::string_view& frame : reply) {
    const int flags = &frame == &reply.back() ? 0 : ZMQ_SNDMORE;
    while (zmq_send(handshakes_.handle(), frame.data(), frame.size(), flags) < 0 && errno == EINTR) continue;
  }
}

int Acceptor::handshake_status(const std::optional<PublicKey>& key, const std::string& host) {
  follow_allow_list();
  const Grant* const grant =
      allowed_ && key && allowed_->grants.contains(*key) ? allowed_->grants.at(*key).get() : nullptr;
  const bool is_known = !allowed_ || grant != nullptr;
  const bool has_reserve =
      grant != nullptr && (grant->role == KeyRole::admin || grant->role == KeyRole::node);
  if (is_known && counted_ < max_connections_ + (has_reserve ? kReservedConnections : 0)) return kZapAccepted;
  if (may_log()) {
    log::warning(
        "refused a connection from {}: {}", host,
        is_known
            ? fmt::format("the limit of {} connections is reached; see limits.connections", max_connections_)
            : fmt::format("the key {} is not in the allow list", key.value_or(PublicKey()).text()));
  }
  return is_known ? kZapTooManyConnections : kZapUnknownKey;
}

void Acceptor::follow_allow_list() {
  if (!watcher_) return;
  std::shared_ptr<const AllowList> latest = watcher_->current();
  if (latest == allowed_) return;
  allowed_ = std::move(latest);
  for (auto& [routing_id, known] : peers_) {
    const std::shared_ptr<const Grant> before = known.grant;
    look_up_grant(known);
    if (!same_rights(*before, *known.grant)) departures_.push_back(known.peer);
  }
}

void Acceptor::look_up_grant(KnownPeer& known) {
  if (allowed_) {
    const std::string key = known.user_id.substr(known.user_id.find(' ') + 1);
    const auto found = allowed_->grants.find(PublicKey{parse_key(key).value_or(KeyBytes())});
    known.grant = found != allowed_->grants.end()
                      ? found->second
                      : std::make_shared<const Grant>(
                            Grant{.name = known.grant ? known.grant->name : key, .is_revoked = true});
  }
  known.caller = Caller(known.grant, known.host);

  const auto open = open_.find(known.descriptor);
  if (open == open_.end()) return;
  const bool is_revoked = known.grant && known.grant->is_revoked;
  if (std::exchange(open->second.counts, !is_revoked)) --counted_;
  if (!is_revoked) ++counted_;
  if (is_revoked && !close_revoked_at_) close_revoked_at_ = Clock::now() + kRevokedGrace;
}

std::shared_ptr<Flow> Acceptor::identify(const zmq::message_t& routing_id, zmq::message_t& body,
                                         Packet& packet) {
  const std::string_view user_id = property(body, "User-Id");
  const auto [entry, is_new] = peers_.try_emplace(routing_id.to_string());
  KnownPeer& known = entry->second;
  bool has_gone = false;
  if (is_new || known.user_id != user_id) {
    if (!is_new) departures_.push_back(known.peer);
    known = {entry->first, std::string(user_id), zmq_msg_get(body.handle(), ZMQ_SRCFD),
             std::string(property(body, "Peer-Address"))};
    const std::uint64_t serial = std::strtoull(known.user_id.c_str(), nullptr, 10);
    append_fixed(known.peer, serial);
    const auto open = open_.find(known.descriptor);
    has_gone = open == open_.end() || serial <= open->second.serial_before;
    if (has_gone) known.descriptor = -1;
    if (!has_gone) known.flow = open->second.flow;
    look_up_grant(known);
  }
  packet.peer = known.peer;
  packet.caller = known.caller;
  if (!has_gone) return known.flow;
  departures_.push_back(known.peer);
  peers_.erase(entry);
  return nullptr;
}

std::optional<Acceptor::Route> Acceptor::route_to(const Peer& peer) const {
  const auto found = peers_.find(peer.substr(0, peer.size() - sizeof last_serial_));
  if (found == peers_.end() || found->second.peer != peer) return std::nullopt;
  return Route{found->first, found->second.flow};
}

}  // namespace regrow
