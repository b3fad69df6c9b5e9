#include "common/sim/scheduler.hpp"

#include <algorithm>

#include "common/actors/actor.hpp"

namespace regrow::sim {
namespace {

caf::scheduler::test_coordinator& coordinator_of(ActorRuntime& runtime) {
  return static_cast<caf::scheduler::test_coordinator&>(runtime.system().scheduler());
}

}  // namespace

Scheduler::Scheduler(Instant now) : runtime_(std::make_unique<ActorRuntime>(ActorRuntime::Mode::stepped)) {
  // CAF's own actors start here, and are idle from then on.
  coordinator_of(*runtime_).run();
  advance_to(now);
}

Scheduler::~Scheduler() = default;

std::size_t Scheduler::jobs() const { return coordinator_of(*runtime_).jobs.size(); }

void Scheduler::run_job(std::size_t index) {
  auto& coordinator = coordinator_of(*runtime_);
  std::swap(coordinator.jobs.front(), coordinator.jobs.at(index));
  coordinator.run_once();
}

Instant Scheduler::next_timer(Instant latest) const {
  const auto& timers = coordinator_of(*runtime_).clock().schedule();
  return timers.empty() ? latest : std::min(latest, std::chrono::ceil<Duration>(timers.begin()->first));
}

void Scheduler::advance_to(Instant time) {
  auto& clock = coordinator_of(*runtime_).clock();
  clock.current_time = time;
  clock.trigger_expired_timeouts();
}

}  // namespace regrow::sim
