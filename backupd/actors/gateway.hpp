#pragma once

#include "backupd/actors/messages.hpp"
#include "backupd/base/limits.hpp"
#include "backupd/server/protocol.hpp"

namespace regrow::backupd {

// The bounded queue in front of one actor. Requests that arrive together reach the actor in one message.
struct Lane {
  QueueLimit& limit;
  ActorRef<Calls> actor;
  Calls pending;

  // Moves from the call only if the queue has room.
  Status add(Call& call, std::size_t cost) {
    return call.reply.enter(limit, cost).map([&] { pending.push_back(std::move(call)); });
  }
};

// The listening socket's receiver, which decodes each request and checks the caller's rights. It runs on the
// socket's thread and never blocks, so a request is one hop from the actor that answers it, and waits only
// behind requests of its own kind.
struct Gateway {
  std::shared_ptr<Resources> resources;  // Owns the limits of the lanes.
  Lane urgent_pages;
  Lane urgent_ranges;
  Lane background;
  Lane lists;
  Lane verifications;
  Lane writes;
  Lane stand_in;
  Lane heat;
  Lane coverages;  // To the writer, but within the limit of listings, so that observers cannot crowd out
                   // writes.

  void operator()(Socket& socket, std::vector<Packet> packets) {
    std::vector<Packet> refusals;
    for_each_call<Call>(socket, packets, decode_request, [&](Call& call) {
      const auto* error = std::get_if<Error>(&call.request.body);
      Status queued = error != nullptr ? Failure(*error) : authorize(call.caller, call.request);
      if (queued) queued = enqueue(call);
      if (!queued) refusals.push_back(call.reply.pack(encode_reply(call.request.id, queued)));
    });
    for (Lane* lane : {&urgent_pages, &urgent_ranges, &background, &lists, &verifications, &writes, &stand_in,
                       &heat, &coverages})
      if (!lane->pending.empty()) post(lane->actor, std::exchange(lane->pending, {}));
    if (!refusals.empty()) socket.send(std::move(refusals));
  }

  Status enqueue(Call& call) {
    const Request& request = call.request;
    if (is_for_stand_in(request)) {
      // The answer to a LogQuery is as large as a batch.
      const std::size_t least = request.is<LogQuery>() ? kSliceBytes : kLeastQueuedWriteBytes;
      return stand_in.add(call, std::max(call.message->size(), least));
    }
    if (request.is<ListBackups>()) return lists.add(call, 1);
    if (request.is<CoverageQuery>()) return coverages.add(call, 1);
    if (request.is<HeatSummary, HeatQuery>())
      return heat.add(call, std::max(call.message->size(), kLeastQueuedWriteBytes));
    if (request.is<Verify>()) return verifications.add(call, 1);
    const auto* fetch = std::get_if<Fetch>(&request.body);
    if (fetch == nullptr) return writes.add(call, std::max(call.message->size(), kLeastQueuedWriteBytes));

    const std::uint32_t pages = fetch->pages.size();
    if (!fetch->urgent) return background.add(call, pages);
    if (pages > kImageBlockPages) return urgent_ranges.add(call, pages);
    return urgent_pages.add(call, 1);
  }
};

}  // namespace regrow::backupd
