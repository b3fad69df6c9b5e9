#pragma once

#include <cstdint>
#include <vector>

#include "cluster/client/batch.hpp"
#include "cluster/client/options.hpp"
#include "cluster/client/results.hpp"

// Internal. Between batches and the messages of schemas/client.capnp.
namespace regrow::client {

struct BatchHeader {
  std::uint64_t request = 0;
  Duration timeout = kNoTimeout;
  std::uint64_t transaction = 0;
  std::uint32_t step = 0;
  Ending ending = Ending::keep_open;
  Durability durability = Durability::cluster_default;
  ByteView token;
  ByteView ticket;
};

class BatchEncoder {
 public:
  // The batch must be valid.
  static Bytes encode(const BatchHeader& header, const Batch& batch);
  // No message for this batch is larger.
  static std::size_t most_bytes(const Batch& batch);
};

struct BatchReply {
  Result<Results> results;
  bool transaction_open = false;
};

class ResultsDecoder {
 public:
  // Fails if `reply` is not an answer to a batch of this many operations.
  static Result<BatchReply> decode(Bytes reply, std::size_t operations);
};

// As Request.timeoutMs.
std::uint32_t wire_timeout(Duration timeout);

}  // namespace regrow::client
