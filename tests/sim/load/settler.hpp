#pragma once

#include <list>

#include "tests/sim/checks/rule_watcher.hpp"
#include "tests/sim/cluster/cluster.hpp"

namespace regrow::sim {

// Asks nodes whether transactions committed, on a connection of its own, until one says so or cannot know. It
// writes the answers into the transactions. Both arguments must outlive it.
class Settler {
 public:
  Settler(Cluster& cluster, const RuleWatcher& rules) : cluster_(cluster), rules_(rules) {}

  // The transaction has a receipt, and must last until this is idle.
  void add(Transaction& transaction) { questions_.push_back({&transaction}); }
  bool is_idle() const { return questions_.empty(); }
  // Does what is due, and says when it is next due.
  Instant poll();

 private:
  struct Question {
    Transaction* transaction;
    std::uint64_t request = 0;  // 0 while none is out.
    Instant due;                // To be sent again.
  };

  bool connect();
  // Whether the question is done with.
  bool review(Transaction& transaction, const Reply& reply);

  Cluster& cluster_;
  const RuleWatcher& rules_;
  std::list<Question> questions_;
  std::optional<WireClient> connection_;
  Machine* node_ = nullptr;
  std::uint64_t life_ = 0;
  std::size_t reign_ = 0;
};

}  // namespace regrow::sim
