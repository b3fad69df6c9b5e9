#pragma once

#include "backupd/actors/messages.hpp"
#include "backupd/images/limits.hpp"
#include "backupd/server/protocol.hpp"

namespace regrow::backupd {

// The bounded queue in front of one actor.
class Lane {
 public:
  template <class Ref>
  Lane(const char* name, std::size_t limit, Ref actor)
      : name_(name),
        limit_(std::make_shared<QueueLimit>(limit)),
        deliver_([actor = std::move(actor)](Calls calls) { post(actor, std::move(calls)); }) {}

  Status add(const Peer& peer, const Request& request, std::size_t cost) {
    if (!limit_->admit(cost)) return fail(Errc::busy, "backupd's queue of {} is full; try again soon", name_);
    pending_.push_back({peer, request, cost});
    return {};
  }

  void flush(Socket& socket) {
    if (!pending_.empty()) deliver_({&socket, limit_, std::exchange(pending_, {})});
  }

 private:
  const char* name_;
  std::shared_ptr<QueueLimit> limit_;
  std::function<void(Calls)> deliver_;
  std::vector<Call> pending_;
};

// The socket's receiver. It runs on the socket's thread and never blocks, so a request is one hop from the
// actor that answers it, and waits only behind requests of its own kind.
struct Gateway {
  Lane urgent_pages;
  Lane urgent_ranges;
  Lane background;
  Lane lists;
  Lane verifications;
  Lane writes;

  void operator()(Socket& socket, std::vector<Packet> packets) {
    std::vector<Packet> refusals;
    for (Packet& packet : packets) {
      const std::size_t bytes = packet.body.size();
      Request request{.caller = std::move(packet.caller)};
      Status queued = decode_request(std::move(packet.body), request);
      if (queued) queued = authorize(request);
      if (queued) queued = enqueue(packet.peer, request, bytes);
      if (!queued) refusals.push_back({std::move(packet.peer), encode_reply(request.id, queued)});
    }
    for (Lane* lane : {&urgent_pages, &urgent_ranges, &background, &lists, &verifications, &writes})
      lane->flush(socket);
    if (!refusals.empty()) socket.send(std::move(refusals));
  }

  Status enqueue(const Peer& peer, const Request& request, std::size_t bytes) {
    if (std::holds_alternative<ListBackups>(request.body)) return lists.add(peer, request, 1);
    if (std::holds_alternative<Verify>(request.body)) return verifications.add(peer, request, 1);
    const auto* fetch = std::get_if<Fetch>(&request.body);
    if (fetch == nullptr) return writes.add(peer, request, std::max(bytes, kLeastQueuedWriteBytes));

    const std::uint32_t pages = fetch->pages.size();
    if (!fetch->urgent) return background.add(peer, request, pages);
    if (pages > kImageBlockPages) return urgent_ranges.add(peer, request, pages);
    return urgent_pages.add(peer, request, 1);
  }
};

}  // namespace regrow::backupd
