#pragma once

// An actor's mailbox has no bound. So a daemon's gateway counts each request against a QueueLimit before it
// posts the request, and the request stays counted until its answer leaves by its ReplyPath.

#include <atomic>

#include "common/net/bundler.hpp"

namespace regrow {

// Bounds the unanswered requests of one kind, by their number and by their cost, which is in a unit of the
// caller's choice. Only the socket's thread admits requests; any thread may release them.
class QueueLimit {
 public:
  // `name` goes into the refusal, as in "backupd's queue of writes".
  QueueLimit(const char* name, std::size_t max_cost, std::size_t max_requests = SIZE_MAX)
      : name_(name), max_cost_(max_cost), max_requests_(max_requests) {}

  // An empty queue takes a request of any cost, so that `busy` always means that waiting helps.
  Status admit(std::size_t cost) {
    if (const std::size_t queued = cost_;
        requests_ >= max_requests_ || (queued > 0 && queued + cost > max_cost_))
      return fail(Errc::busy, "{} is full; try again soon", name_);
    ++requests_;
    cost_ += cost;
    return {};
  }

  void release(std::size_t cost) {
    REGROW_ASSERT(requests_ > 0 && cost_ >= cost);
    --requests_;
    cost_ -= cost;
  }

 private:
  const char* name_;
  std::size_t max_cost_;
  std::size_t max_requests_;
  std::atomic<std::size_t> cost_ = 0;
  std::atomic<std::size_t> requests_ = 0;
};

// The way back to the sender of one request. It travels with the request from actor to actor, and is used
// exactly once. The daemon's SharedState keeps the socket and the queue alive.
struct ReplyPath {
  Socket* socket = nullptr;
  Peer peer;
  bool came_in_bundle = false;  // Only then may the answer go in a bundle.
  QueueLimit* queue = nullptr;  // Null unless a queue has admitted the request.
  std::size_t cost = 0;

  Status enter(QueueLimit& limit, std::size_t request_cost = 1) {
    REGROW_TRY(limit.admit(request_cost));
    queue = &limit;
    cost = request_cost;
    return {};
  }

  // Frees the request's place in its queue, and addresses the answer, for a caller that sends several
  // together.
  Packet pack(Bytes answer) {
    if (queue != nullptr) queue->release(cost);
    return {std::move(peer), std::move(answer)};
  }

  void add_to(Bundler& answers, Bytes answer) { answers.add(pack(std::move(answer)), came_in_bundle); }

  void send(Bytes answer) {
    Packet packet = pack(std::move(answer));
    socket->send_one(std::move(packet.peer), std::move(packet.body));
  }
};

// Calls `visit` with a daemon's Call for each request in the packets, which may be bundles. A malformed
// request is the last to be taken from its packet.
template <class Call, class Request, class Visit>
void for_each_call(Socket& socket, std::vector<Packet>& packets, Request (*decode)(const Bytes&),
                   Visit visit) {
  for (Packet& packet : packets) {
    std::vector<Bytes> bodies = split_bundle(std::move(packet.body));
    for (std::size_t i = 0; i < bodies.size(); ++i) {
      auto message = std::make_shared<const Bytes>(std::move(bodies[i]));
      Call call{
          decode(*message), packet.caller, {&socket, packet.peer, bodies.size() > 1}, std::move(message)};
      if (i == kMaxBundleMessages) {
        call.request.body =
            fail(Errc::malformed, "a bundle has more than {} requests; split it", kMaxBundleMessages).value();
      }
      const auto* error = std::get_if<Error>(&call.request.body);
      const bool is_malformed = error != nullptr && error->code == Errc::malformed;
      visit(call);
      if (is_malformed) break;
    }
  }
}

}  // namespace regrow
