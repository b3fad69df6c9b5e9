#include "node/gateway.hpp"

#include "common/limits.hpp"
#include "node/protocol.hpp"

namespace regrow::node {
namespace {

constexpr std::size_t kRequestOverheadBytes = 512;
// Large requests cannot use up the room for small ones, which may be the commits that they wait for.
constexpr std::size_t kSmallRequestBytes = 64 * kKiB;
constexpr std::size_t kRoomForSmallRequests = 16 * kMiB;

// A request's bytes, counted for as long as they exist.
struct Held {
  Held(Bytes bytes, const MemoryBudget& budget) : body(std::move(bytes)), lease(budget) {}

  Bytes body;
  MemoryBudget::Lease lease;
};

}  // namespace

std::vector<Request> Gateway::admit(std::vector<Packet> packets, std::vector<Packet>& replies) {
  std::vector<Request> requests;
  requests.reserve(packets.size());
  for (Packet& packet : packets) {
    const auto held = std::make_shared<Held>(std::move(packet.body), held_);
    Result<Request> request = decode_request(packet.peer, {held, &held->body});
    if (!request) {
      replies.push_back(encode_failure(packet.peer, 0, request.error()));
      continue;
    }
    const std::size_t size =
        kRequestOverheadBytes + held->body.size() + request->batch.operations.size() * sizeof(Operation);
    const std::size_t limit =
        kMaxQueuedRequestBytes - (size > kSmallRequestBytes ? kRoomForSmallRequests : 0);
    if (held_.used() + size > limit && !request->refusal) {
      request->refusal = fail(Errc::busy, "the node holds its limit of {} of requests; try again later",
                              format_size(kMaxQueuedRequestBytes))
                             .value();
    }
    if (request->refusal) {
      request->batch = {.transaction = request->batch.transaction, .step = request->batch.step};
      request->text = {};
      request->body.reset();
    } else {
      held->lease.grow_to(size);
    }
    requests.push_back(std::move(*request));
  }
  return requests;
}

}  // namespace regrow::node
