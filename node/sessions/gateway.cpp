#include "node/sessions/gateway.hpp"

#include <algorithm>

#include "common/base/limits.hpp"
#include "common/wire/bundle.hpp"
#include "node/sessions/protocol.hpp"

namespace regrow::node {
namespace {

constexpr std::size_t kRequestOverheadBytes = 512;
// Large requests cannot use up the room for small requests, which may be the commits that the large requests
// wait for.
constexpr std::size_t kSmallRequestBytes = 64 * kKiB;
constexpr std::size_t kRoomForSmallRequests = 16 * kMiB;

// A request's bytes, counted for as long as they exist.
struct ChargedBody {
  ChargedBody(Bytes bytes, const MemoryBudget& budget) : body(std::move(bytes)), charge(budget) {}

  Bytes body;
  MemoryBudget::Charge charge;
};

Right right_for(const Request& request) {
  if (request.is<Batch>()) {
    const auto locks_for_writing = [](const Operation& each) { return each.writes() || each.for_update; };
    return std::ranges::any_of(request.batch().operations, locks_for_writing) ? Right::write : Right::read;
  }
  if (request.is<Heartbeat, GetStatus>()) return Right::observe;
  if (request.is<ListTables>()) return Right::read;
  return request.is<CreateTable, DropTable, SetMark, Settle>() ? Right::write : Right::administer;
}

Failure overfull_bundle() {
  return fail(Errc::malformed, "a frame holds more than {} requests, and the rest were dropped",
              kMaxBundleMessages);
}

}  // namespace

const MemoryBudget& Gateway::share_of(const Peer& peer) {
  if (const auto found = shares_.find(peer); found != shares_.end()) return found->second;
  if (shares_.size() >= sweep_at_) {
    std::erase_if(shares_, [](const auto& entry) { return entry.second.used() == 0; });
    sweep_at_ = 2 * shares_.size() + 256;
  }
  return shares_.emplace(peer, held_.make_share()).first->second;
}

Status Gateway::check_room(const MemoryBudget& share, std::size_t size) const {
  const std::size_t limit = kMaxQueuedRequestBytes - (size > kSmallRequestBytes ? kRoomForSmallRequests : 0);
  if (share.used() + size > limit) {
    return fail(Errc::busy, "this connection has its limit of {} of unanswered requests; try again later",
                format_size(kMaxQueuedRequestBytes));
  }
  if (held_.used() + size > kConnectionShares * limit) {
    return fail(Errc::busy, "the node holds its limit of {} of requests; try again later",
                format_size(kConnectionShares * kMaxQueuedRequestBytes));
  }
  return {};
}

Result<Request> Gateway::admit_one(const Packet& packet, Bytes body, const MemoryBudget& share) const {
  const auto held = std::make_shared<ChargedBody>(std::move(body), share);
  Result<Request> request = decode_request(packet.peer, {held, &held->body});
  if (!request) return request;
  request->caller = packet.caller;
  const std::size_t size =
      kRequestOverheadBytes + held->body.size() + request->batch().operations.size() * sizeof(Operation);
  if (!request->refusal) {
    Status admitted = request->caller.require(right_for(*request), database_);
    if (admitted) admitted = check_room(share, size);
    if (!admitted) request->refusal = admitted.error();
  }
  if (request->refusal) {
    // Only the transaction and the step of a refused batch are needed, to refuse it in its turn.
    const Batch& batch = request->batch();
    request->command = request->is<Batch>() ? Command(Batch{batch.transaction, batch.step}) : Command();
    request->body.reset();
  } else {
    held->charge.grow_to(size);
  }
  return request;
}

std::vector<Request> Gateway::admit(std::vector<Packet> packets, std::vector<Packet>& replies) {
  std::vector<Request> requests;
  for (Packet& packet : packets) {
    const MemoryBudget& share = share_of(packet.peer);
    std::vector<Bytes> bodies = split_bundle(std::move(packet.body));
    if (requests.empty()) requests.reserve(packets.size() + bodies.size());
    for (std::size_t i = 0; i < bodies.size(); ++i) {
      Result<Request> request = i < kMaxBundleMessages ? admit_one(packet, std::move(bodies[i]), share)
                                                       : Result<Request>(overfull_bundle());
      if (!request) {
        replies.push_back(encode_reply({packet.peer, 0}, request.error()));
        break;
      }
      requests.emplace_back(std::move(*request)).came_in_bundle = bodies.size() > 1;
    }
  }
  return requests;
}

}  // namespace regrow::node
