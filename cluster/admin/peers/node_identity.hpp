#pragma once

#include "cluster/client/codec.hpp"

namespace regrow::client {

// Asks the one node at this address who it is. Unlike a Client, it takes a standby's answer too. It blocks.
inline Result<NodeIdentity> ask_identity(const std::string& address, const Options& options) {
  REGROW_LET(channel, Channel::open(kNodeProtocol, address, options));
  std::optional<Channel::Outcome> outcome;
  channel.call(encode_identity_request(channel.next_id()), options.timeout,
               [&](Channel::Outcome result) { outcome = std::move(result); });
  while (!outcome) channel.poll(kNever);
  return outcome->map_error(error_of).and_then(read_node_identity);
}

}  // namespace regrow::client
