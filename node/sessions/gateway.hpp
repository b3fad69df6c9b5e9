#pragma once

#include <unordered_map>

#include "node/sessions/request.hpp"

namespace regrow::node {

// Turns packets into checked requests on the socket's own thread, so that the engine sees no raw bytes and
// nothing that its sender's key does not allow. It bounds the memory of the requests that are not yet
// answered.
class Gateway {
 public:
  explicit Gateway(DatabaseId database = {}) : database_(database) {}

  // What is no request at all is answered here.
  std::vector<Request> admit(std::vector<Packet> packets, std::vector<Packet>& replies);

 private:
  const MemoryBudget& share_of(const Peer& peer);
  Result<Request> admit_one(const Packet& packet, Bytes body, const MemoryBudget& share) const;
  Status check_room(const MemoryBudget& share, std::size_t size) const;

  DatabaseId database_;
  MemoryBudget held_;
  std::unordered_map<Peer, MemoryBudget> shares_;
  std::size_t sweep_at_ = 0;  // The number of shares at which the unused ones are dropped.
};

}  // namespace regrow::node
