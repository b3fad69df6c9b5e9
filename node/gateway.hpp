#pragma once

#include <atomic>

#include "node/request.hpp"

namespace regrow::node {

// Turns packets into checked requests on the socket's own thread, so that the engine sees no raw bytes, and
// bounds the memory of the requests that are not yet answered.
class Gateway {
 public:
  // What is no request at all is answered here.
  std::vector<Request> admit(std::vector<Packet> packets, std::vector<Packet>& replies);

 private:
  // Falls when a request is destroyed, on whichever thread.
  std::shared_ptr<std::atomic<std::size_t>> held_bytes_ = std::make_shared<std::atomic<std::size_t>>(0);
};

}  // namespace regrow::node
