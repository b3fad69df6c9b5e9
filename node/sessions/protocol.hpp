#pragma once

#include "node/sessions/request.hpp"

// Between the messages of schemas/client.capnp and the engine's requests and answers.
namespace regrow::node {

// Checks every limit. Fails only if the bytes are no request at all.
Result<Request> decode_request(Peer peer, std::shared_ptr<const Bytes> body);

Packet encode_answer(const Request& request, const Answer& answer, bool transaction_open);
Packet encode_ticket_reply(const Peer& peer, std::uint64_t id, const Ticket& ticket);
Packet encode_verdict(const Peer& peer, std::uint64_t id, bool committed);
Packet encode_failure(const Peer& peer, std::uint64_t id, const Error& error, bool transaction_open = false);

}  // namespace regrow::node
