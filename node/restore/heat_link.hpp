#pragma once

#include "node/base/clock.hpp"
#include "node/base/recovery_index.hpp"
#include "node/base/work.hpp"
#include "node/restore/page_heat.hpp"

namespace regrow::node {

// Carries the heat of pages from one node to the next, by way of backupd. A node that starts asks for the
// last summary. From then on it sends its own from time to time, if it has used any page. Nothing waits for
// an answer. The Engine owns the link.
class HeatLink {
 public:
  HeatLink(Identity identity, const EngineClock& clock, const RecoveryIndex& index, PageHeat& heat,
           Work& work)
      : identity_(identity), clock_(clock), index_(index), heat_(heat), work_(work) {}

  void on_tick();
  // False if backupd's reply is to some other request.
  bool on_reply(const Bytes& message);

 private:
  void send(backupd::Request::Body body);

  Identity identity_;
  const EngineClock& clock_;
  const RecoveryIndex& index_;
  PageHeat& heat_;
  Work& work_;
  // Until backupd has answered, the node's own summary would replace a better one.
  bool has_answer_ = false;
  std::uint64_t next_tick_ = 0;
  std::uint64_t periods_sent_ = 0;
};

}  // namespace regrow::node
