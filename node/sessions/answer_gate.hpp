#pragma once

#include <deque>

#include "common/net/network.hpp"

namespace regrow::node {

// Lets answers leave only while the node holds its lease (R14). Without a lease another node may be serving,
// so a row may be stale, and an acknowledgement or a "not committed" may be false. The answers then wait,
// since a refusal would itself say "not committed". If the node gets a lease again, no other node has served
// meanwhile, and the answers are still true. The storage actor owns the gate.
class AnswerGate {
 public:
  // A large answer counts against its connection while it waits, so only the number of answers needs a bound.
  // Past the bound the oldest are dropped, as a socket's full queue would drop them. Their clients then
  // settle.
  static constexpr std::size_t kMostHeld = kMaxQueuedPackets;

  // Takes new answers, and gives the answers that may leave now, in order. `has_lease` must have been found
  // out after `answers` were computed.
  std::vector<Packet> pass(std::vector<Packet> answers, bool has_lease) {
    if (has_lease && held_.empty()) return answers;
    for (Packet& answer : answers) held_.push_back(std::move(answer));
    answers.clear();
    if (has_lease) {
      answers.assign(std::move_iterator(held_.begin()), std::move_iterator(held_.end()));
      held_.clear();
    }
    while (held_.size() > kMostHeld) held_.pop_front();
    return answers;
  }

  // The connection has ended.
  void forget(const Peer& peer) {
    std::erase_if(held_, [&](const Packet& answer) { return answer.peer == peer; });
  }

  bool is_empty() const { return held_.empty(); }

 private:
  std::deque<Packet> held_;
};

}  // namespace regrow::node
