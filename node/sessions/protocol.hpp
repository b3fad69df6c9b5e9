#pragma once

#include "node/sessions/request.hpp"

// Translates between the messages of schemas/client.capnp and the engine's requests and answers.
namespace regrow::node {

// Checks every limit, and sets the refusal of a request that is past one. Fails only if the bytes are no
// request at all.
Result<Request> decode_request(Peer peer, std::shared_ptr<const Bytes> body);

Packet encode_reply(const ReplyTo& to, const Answer& answer, bool transaction_open = false);

inline void reply(Work& work, const ReplyTo& to, const Answer& answer, bool transaction_open = false) {
  work.replies.push_back(encode_reply(to, answer, transaction_open));
}

}  // namespace regrow::node
