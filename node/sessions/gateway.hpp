#pragma once

#include <unordered_map>

#include "node/sessions/request.hpp"

namespace regrow::node {

// Turns packets into checked requests, so that the engine sees no raw bytes, and nothing that the sender's
// key does not allow. The gateway also bounds the memory of the requests that are not yet answered. The
// listening socket's receiver owns it, and runs it on the socket's own thread.
class Gateway {
 public:
  explicit Gateway(DatabaseId database = {}) : database_(database) {}

  // Bytes that are no request at all are answered here, in `replies`. Other bad requests are given a refusal,
  // and go to the engine, which answers them in their turn.
  std::vector<Request> admit(std::vector<Packet> packets, std::vector<Packet>& replies);

 private:
  const MemoryBudget& share_of(const Peer& peer);
  Result<Request> admit_one(const Packet& packet, Bytes body, const MemoryBudget& share) const;
  Status check_room(const MemoryBudget& share, std::size_t size) const;

  DatabaseId database_;
  MemoryBudget held_;
  std::unordered_map<Peer, MemoryBudget> shares_;
  std::size_t sweep_at_ = 0;  // When there are this many shares, the unused shares are dropped.
};

}  // namespace regrow::node
