#pragma once

#include "common/net/bundler.hpp"

namespace regrow::node {

// A replay worker's requests on their way to one daemon. A round trip wakes some eight threads, which costs
// more than rebuilding a page does. So requests travel in bundles, and while the daemon works on one bundle,
// the requests that arise wait to share the next. A lone request leaves at once.
class RequestOutbox {
 public:
  // This many requests are worth a round trip of their own, and wait for nothing.
  static constexpr std::size_t kPlentyOfRequests = 64;

  // Requests for whole ranges should not wait, since the daemon can read one range while another travels.
  void add(Bytes request, bool may_wait) {
    waiting_.add({{}, std::move(request)});
    if (!may_wait) release();
  }

  // Call it when a reply arrives, and on each tick, because a bundle may be lost or long unanswered.
  void release() { is_held_ = false; }

  // The packets to send now.
  std::vector<Packet> take() {
    if (waiting_.empty() || (is_held_ && waiting_.size() < kPlentyOfRequests)) return {};
    is_held_ = true;
    return waiting_.take();
  }

 private:
  Bundler waiting_;
  bool is_held_ = false;
};

}  // namespace regrow::node
