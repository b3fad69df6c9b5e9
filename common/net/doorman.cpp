#include "common/net/doorman.hpp"

#include <fcntl.h>
#include <sys/socket.h>

#include "common/posix.hpp"
#include "common/telemetry/log.hpp"

namespace regrow {
namespace {

// Refused callers try again and again.
constexpr std::chrono::seconds kRefusalLogInterval{5};
// Until then, a revoked key's requests are told why they fail.
constexpr std::chrono::seconds kRevokedGrace{2};
// Beyond the limit, for admin and node keys.
constexpr std::size_t kReservedConnections = 32;

// The frames of a request in ZeroMQ's authentication protocol, ZAP.
enum ZapFrame : std::uint8_t { kVersion, kRequestId, kDomain, kHost, kRoutingId, kMechanism, kKey };

std::string_view property(zmq::message_t& message, const char* name) {
  const char* const value = zmq_msg_gets(message.handle(), name);
  return value != nullptr ? value : "";
}

bool same_rights(const Grant& a, const Grant& b) {
  return a.role == b.role && a.databases == b.databases && a.is_revoked == b.is_revoked;
}

}  // namespace

Doorman::Doorman(zmq::context_t& context, zmq::socket_t& router, std::unique_ptr<AllowListWatcher> allow_list,
                 std::size_t max_connections)
    : handshakes_(context, zmq::socket_type::rep),
      events_(context, router, ZMQ_EVENT_ACCEPTED | ZMQ_EVENT_DISCONNECTED),
      watcher_(std::move(allow_list)),
      allowed_(watcher_ ? watcher_->current() : nullptr),
      max_connections_(max_connections) {
  handshakes_.set(zmq::sockopt::linger, 0);
  handshakes_.bind("inproc://zeromq.zap.01");
  handshakes_descriptor_ = handshakes_.get(zmq::sockopt::fd);
  // With a domain, ZeroMQ asks about callers without a key too.
  router.set(zmq::sockopt::zap_domain, "regrow");
}

void Doorman::attend() {
  read_events();
  for (std::vector<zmq::message_t> request(1); receive_frame(handshakes_, request[0]); request.resize(1)) {
    while (request.back().more()) receive_frame(handshakes_, request.emplace_back());
    // Its connection was accepted before it asked.
    read_events();
    answer_handshake(request);
  }
}

void Doorman::patrol() {
  follow_allow_list();
  close_strangers();
  if (!close_revoked_at_ || Clock::now() < *close_revoked_at_) return;
  close_revoked_at_.reset();
  std::map<int, std::uint64_t> revoked;
  for (const auto& [routing_id, visitor] : visitors_) {
    if (visitor.grant->is_revoked) revoked[visitor.descriptor] = open_.at(visitor.descriptor).number;
  }
  for (const auto& [descriptor, number] : revoked) hang_up(descriptor, number);
}

void Doorman::close_strangers() {
  if (open_.size() - counted_ <= max_connections_) return;
  std::map<std::uint64_t, int> strangers;
  for (const auto& [descriptor, connection] : open_) {
    if (!connection.counts && !connection.is_closing) strangers[connection.number] = descriptor;
  }
  for (; strangers.size() > max_connections_; strangers.erase(strangers.begin()))
    hang_up(strangers.begin()->second, strangers.begin()->first);
}

// ZeroMQ has no call for this, and its thread may close the descriptor at any time. But it reports that
// first. So if there is no such report once the descriptor is copied, the copy is of the right connection.
void Doorman::hang_up(int descriptor, std::uint64_t number) {
  const posix::Descriptor copy(fcntl(descriptor, F_DUPFD_CLOEXEC, 0));
  read_events();
  const auto found = open_.find(descriptor);
  if (found == open_.end() || found->second.number != number) return;
  found->second.is_closing = ::shutdown(copy.get(), SHUT_RDWR) == 0;
}

void Doorman::read_events() {
  while (const std::optional<SocketEvents::Event> event = events_.next()) {
    const auto descriptor = static_cast<int>(event->value);
    if (event->kind == ZMQ_EVENT_ACCEPTED) {
      open_[descriptor] = {++last_number_, last_serial_};
      continue;
    }
    if (const auto closed = open_.extract(descriptor); closed && closed.mapped().counts) --counted_;
    std::erase_if(visitors_, [&](const auto& entry) {
      if (entry.second.descriptor == descriptor) departures_.push_back(entry.second.peer);
      return entry.second.descriptor == descriptor;
    });
  }
}

void Doorman::answer_handshake(const std::vector<zmq::message_t>& request) {
  std::optional<PublicKey> key;
  if (request.size() > kKey && request[kKey].size() == sizeof(KeyBytes))
    key = PublicKey{load<KeyBytes>(request[kKey].data<char>())};
  const std::string verdict = std::to_string(judge(key, request.at(kHost).to_string()));
  const std::string user_id = fmt::format("{} {}", ++last_serial_, key ? key->text() : "");
  const std::array<std::string_view, 6> reply{
      "1.0", request[kRequestId].to_string_view(), verdict, "", user_id, ""};
  for (const std::string_view& frame : reply) {
    const int flags = &frame == &reply.back() ? 0 : ZMQ_SNDMORE;
    while (zmq_send(handshakes_.handle(), frame.data(), frame.size(), flags) < 0 && errno == EINTR) continue;
  }
}

int Doorman::judge(const std::optional<PublicKey>& key, const std::string& host) {
  follow_allow_list();
  const Grant* const grant =
      allowed_ && key && allowed_->grants.contains(*key) ? allowed_->grants.at(*key).get() : nullptr;
  const bool is_known = !allowed_ || grant != nullptr;
  const bool has_reserve =
      grant != nullptr && (grant->role == KeyRole::admin || grant->role == KeyRole::node);
  if (is_known && counted_ < max_connections_ + (has_reserve ? kReservedConnections : 0)) return kZapAccepted;
  if (const auto now = Clock::now(); now >= quiet_until_) {
    quiet_until_ = now + kRefusalLogInterval;
    log::warning("refused a connection from {}: {}", host,
                 is_known
                     ? fmt::format("limits.connections = {} is reached", max_connections_)
                     : fmt::format("the key {} is not in the allow list", key.value_or(PublicKey()).text()));
  }
  return is_known ? kZapTooManyConnections : kZapUnknownKey;
}

void Doorman::follow_allow_list() {
  if (!watcher_) return;
  std::shared_ptr<const AllowList> latest = watcher_->current();
  if (latest == allowed_) return;
  allowed_ = std::move(latest);
  for (auto& [routing_id, visitor] : visitors_) {
    const std::shared_ptr<const Grant> before = visitor.grant;
    look_up_grant(visitor);
    if (!same_rights(*before, *visitor.grant)) departures_.push_back(visitor.peer);
  }
}

void Doorman::look_up_grant(Visitor& visitor) {
  if (allowed_) {
    const std::string key = visitor.user_id.substr(visitor.user_id.find(' ') + 1);
    const auto found = allowed_->grants.find(PublicKey{parse_key(key).value_or(KeyBytes())});
    visitor.grant = found != allowed_->grants.end()
                        ? found->second
                        : std::make_shared<const Grant>(
                              Grant{.name = visitor.grant ? visitor.grant->name : key, .is_revoked = true});
  }
  visitor.caller = Caller(visitor.grant, visitor.host);

  const auto open = open_.find(visitor.descriptor);
  if (open == open_.end()) return;
  const bool is_revoked = visitor.grant && visitor.grant->is_revoked;
  if (std::exchange(open->second.counts, !is_revoked)) --counted_;
  if (!is_revoked) ++counted_;
  if (is_revoked && !close_revoked_at_) close_revoked_at_ = Clock::now() + kRevokedGrace;
}

void Doorman::identify(const zmq::message_t& routing_id, zmq::message_t& body, Packet& packet) {
  const std::string_view user_id = property(body, "User-Id");
  const auto [entry, is_new] = visitors_.try_emplace(routing_id.to_string());
  Visitor& visitor = entry->second;
  bool has_gone = false;
  if (is_new || visitor.user_id != user_id) {
    if (!is_new) departures_.push_back(visitor.peer);
    visitor = {entry->first, std::string(user_id), zmq_msg_get(body.handle(), ZMQ_SRCFD),
               std::string(property(body, "Peer-Address"))};
    const std::uint64_t serial = std::strtoull(visitor.user_id.c_str(), nullptr, 10);
    append_fixed(visitor.peer, serial);
    const auto open = open_.find(visitor.descriptor);
    has_gone = open == open_.end() || serial <= open->second.serial_before;
    if (has_gone) visitor.descriptor = -1;
    look_up_grant(visitor);
  }
  packet.peer = visitor.peer;
  packet.caller = visitor.caller;
  if (!has_gone) return;
  departures_.push_back(visitor.peer);
  visitors_.erase(entry);
}

ByteView Doorman::routing_id_of(const Peer& peer) const {
  const auto found = visitors_.find(peer.substr(0, peer.size() - sizeof last_serial_));
  return found != visitors_.end() && found->second.peer == peer ? ByteView(found->first) : ByteView();
}

}  // namespace regrow
