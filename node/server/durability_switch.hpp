#pragma once

#include "common/config/settings_tracker.hpp"
#include "node/base/lease_state.hpp"
#include "node/sessions/commit_queue.hpp"

namespace regrow::node {

// Changes node.durability while the node runs, and keeps the engine's view of the lease. Leases are armed
// under `remote` and only then. A change to `local` takes effect only once they are disarmed: until then a
// standby could take over by itself, and would lose the commits that only this node has (R15). The Engine
// owns this class.
class DurabilitySwitch {
 public:
  struct Parts {
    const EngineClock& clock;
    Work& work;
    CommitQueue& commits;
    const std::shared_ptr<SettingsTracker>& settings;
  };

  explicit DurabilitySwitch(const Parts& parts) : parts_(parts) {}

  // Answers the request sooner or later, with or without a lease.
  void change(const ReplyTo& request, Durability durability);
  void on(LeaseState state);
  void on_tick();

  const LeaseState& lease() const { return lease_; }

 private:
  struct Waiter {
    ReplyTo request;
    std::uint64_t deadline = 0;  // A tick.
  };

  void apply(Durability durability);
  void answer(const ReplyTo& request, const Answer& answer);

  Parts parts_;
  LeaseState lease_;
  std::uint64_t last_order_ = 0;
  bool is_going_local_ = false;
  std::deque<Waiter> waiters_;  // For the change to local.
};

}  // namespace regrow::node
