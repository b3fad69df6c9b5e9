#pragma once

#include "backupd/actors/messages.hpp"
#include "backupd/server/protocol.hpp"

namespace regrow::backupd {

// Answers the requests about leases, fences and the stand-in log. Commits wait for this actor while the
// archiver is away, so it has a thread to itself, and shares nothing with the writer but the catalog's view.
// All the requests in its mailbox are served together, so that their batches share a sync.
class StandInActor : public Actor<StandInRef> {
 public:
  StandInActor(std::shared_ptr<Resources> resources, std::unique_ptr<StandInService> service)
      : resources_(std::move(resources)), service_(std::move(service)) {}

  void on(Calls& batch) {
    Calls calls = gatherer_.gather(self(), batch);
    if (calls.empty()) return;
    std::vector<const Request*> requests;
    requests.reserve(calls.size());
    for (const Call& call : calls) requests.push_back(&call.request);
    std::vector<Bytes> replies = service_->serve(requests, *resources_->view.load());
    std::vector<Packet> packets;
    packets.reserve(calls.size());
    for (std::size_t i = 0; i < calls.size(); ++i)
      packets.push_back(calls[i].reply.pack(std::move(replies[i])));
    calls.front().reply.socket->send(std::move(packets));
  }

  void on(ArchiverWord& word) { service_->on_archived(word.archives); }

  void on(CloneDropped& dropped) {
    const Status removed = service_->forget(dropped.clone);
    if (dropped.reply) dropped.reply->send(encode_reply(dropped.request_id, removed));
  }

  void on(PartialReport& partial) {
    service_->add_metrics(partial.report, *resources_->view.load());
    partial.reported(std::move(partial.report));
  }

 private:
  std::shared_ptr<Resources> resources_;
  std::unique_ptr<StandInService> service_;
  BatchGatherer<Call> gatherer_;
};

}  // namespace regrow::backupd
