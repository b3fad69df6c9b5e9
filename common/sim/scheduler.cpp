#include "common/sim/scheduler.hpp"

#include <algorithm>

#include "common/daemon/actor.hpp"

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

Scheduler::~Scheduler() { release(Instant::max()); }

void Scheduler::stall_running(Instant until) {
  if (running_ == nullptr) return;
  if (stalls_.empty() || stalls_.back().actor != running_) stalls_.push_back({running_, until});
  stalls_.back().until = std::max(stalls_.back().until, until);
}

void Scheduler::release(Instant time) {
  std::erase_if(stalls_, [&](const Stall& stall) {
    if (stall.until <= time && stall.has_message) coordinator_of(*runtime_).jobs.push_back(stall.actor);
    return stall.until <= time;
  });
}

void Scheduler::hold_back_stalled() const {
  for (Stall& stall : stalls_) {
    if (!stall.has_message) stall.has_message = std::erase(coordinator_of(*runtime_).jobs, stall.actor) > 0;
  }
}

std::size_t Scheduler::jobs() const {
  hold_back_stalled();
  return coordinator_of(*runtime_).jobs.size();
}

void Scheduler::run_job(std::size_t index) {
  auto& coordinator = coordinator_of(*runtime_);
  std::swap(coordinator.jobs.front(), coordinator.jobs.at(index));
  running_ = coordinator.jobs.front();
  coordinator.run_once();
  running_ = nullptr;
}

Instant Scheduler::next_timer(Instant latest) const {
  for (const Stall& stall : stalls_) latest = std::min(latest, stall.until);
  const auto& timers = coordinator_of(*runtime_).clock().schedule();
  return timers.empty() ? latest : std::min(latest, std::chrono::ceil<Duration>(timers.begin()->first));
}

void Scheduler::advance_to(Instant time) {
  release(time);
  auto& clock = coordinator_of(*runtime_).clock();
  clock.current_time = time;
  clock.trigger_expired_timeouts();
}

}  // namespace regrow::sim
