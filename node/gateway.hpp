#pragma once

#include "node/request.hpp"

namespace regrow::node {

// Turns packets into checked requests on the socket's own thread, so that the engine sees no raw bytes, and
// bounds the memory of the requests that are not yet answered.
class Gateway {
 public:
  // What is no request at all is answered here.
  std::vector<Request> admit(std::vector<Packet> packets, std::vector<Packet>& replies);

 private:
  MemoryBudget held_;
};

}  // namespace regrow::node
