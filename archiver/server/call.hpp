#pragma once

#include "archiver/server/protocol.hpp"
#include "common/daemon/request_queue.hpp"

namespace regrow::archiver {

// A request on its way through the archiver's actors. The actor that has the call owns it, and either answers
// it, exactly once, or posts it on.
struct Call {
  Request request;
  Caller caller;
  ReplyPath reply;
  std::shared_ptr<const Bytes> message;  // Kept only for an append, whose records point into the message.
  bool was_deferred = false;             // A reader has passed the call to ingest, and got it back.
  // If set, the answer is left there, to be sent together with others.
  Bundler* outbox = nullptr;

  template <class Answer>
  void answer(const Answer& answer) {
    send(encode_reply(request.id, answer));
  }

  void send(Bytes body) {
    outbox == nullptr ? reply.send(std::move(body)) : reply.add_to(*outbox, std::move(body));
  }
};

}  // namespace regrow::archiver
