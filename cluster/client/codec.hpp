#pragma once

#include <cstdint>
#include <optional>

#include "cluster/client/batch.hpp"
#include "cluster/client/channel.hpp"
#include "cluster/client/results.hpp"
#include "common/wire/wire.hpp"
#include "schemas/client.capnp.h"

// The messages of schemas/client.capnp. Every request to a node is built here.
namespace regrow::client {

// How a Channel reads a node's replies, and shortens the timeout of a request that it has held back.
extern const Protocol kNodeProtocol;

// The fields that every kind of request has.
struct RequestHeader {
  RequestId id = 0;
  Duration timeout = kNoTimeout;
  ByteView ticket;  // Only for a request that commits.
};

// A timeout as Request.timeoutMs, where 0 means no limit.
std::uint32_t wire_timeout(Duration timeout);

// Chooses a request's kind, as `[](auto request) { request.setListTables(); }` does.
using RequestBody = std::function<void(wire::Request::Builder)>;

Bytes encode_request(const RequestHeader& header, const RequestBody& body);

// A copy of an encoded request, with another header. It lets a request be encoded before its id and its
// ticket are known.
Bytes with_header(const Bytes& request, const RequestHeader& header);

// What `read` makes of a reply of the expected kind, or else the node's error.
template <class Read>
auto read_reply(const Bytes& reply, wire::Reply::Which expected, const Read& read) {
  using Value = std::invoke_result_t<Read, wire::Reply::Reader>;
  return decode_message<wire::Reply>(reply, [&](wire::Reply::Reader in) -> Result<Value> {
    if (in.isError()) return Failure(read_error(in.getError()));
    if (in.which() == expected) return read(in);
    return fail(Errc::malformed, "the reply does not fit the request; check the daemon's address");
  });
}

std::vector<std::string> read_texts(capnp::List<capnp::Text>::Reader texts);

// Who answers at an address.
struct NodeIdentity {
  // True too if either folder is not known.
  bool runs_from(const std::string& folder) const;

  Identity identity;   // A standby may have none.
  std::string home;    // The folder that the node runs from: see common/config/home.hpp.
  bool serves = true;  // False for a standby, and for a node that is handing its database to a standby.
  bool has_lease = false;
  std::string why_not_serving;
};

// The protocol has no smaller request that gives a NodeIdentity, so this asks for the node's status.
Bytes encode_identity_request(RequestId id);
Result<NodeIdentity> read_node_identity(const Bytes& reply);

// A batch's place in its transaction.
struct BatchHeader {
  std::uint64_t transaction = 0;
  std::uint32_t step = 0;
  Ending ending = Ending::keep_open;
  Durability durability = Durability::cluster_default;
  ByteView token;
};

// The only code that reads a Batch's private layout. It has no state.
class BatchEncoder {
 public:
  // It checks no limit: see Batch::validate.
  static Bytes encode(const RequestHeader& request, const BatchHeader& header, const Batch& batch);
  // An upper bound on the size of this batch's message.
  static std::size_t most_bytes(const Batch& batch);
};

struct BatchReply {
  Result<Results> results;  // Or the error that the node answered with.
  bool transaction_open = false;
};

// The only code that fills in a Results. It has no state.
class ResultsDecoder {
 public:
  // Fails if `reply` does not answer a batch of this many operations. Without `operations`, the request
  // created or dropped a table, and the results are empty.
  static Result<BatchReply> decode(Bytes reply, std::optional<std::size_t> operations);
};

}  // namespace regrow::client
