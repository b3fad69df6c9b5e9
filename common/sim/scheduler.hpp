#pragma once

#include <cstddef>
#include <memory>
#include <vector>

#include "common/daemon/daemon.hpp"

namespace caf {
class resumable;
}

namespace regrow::sim {

// Runs the actors of one life of a Process, one message at a time, on a clock that is set from outside. The
// Process owns it.
class Scheduler {
 public:
  explicit Scheduler(Instant now);
  ~Scheduler();

  ActorRuntime& runtime() { return *runtime_; }

  // jobs counts the actors that have a message, and run_job lets one of those actors handle its next message.
  std::size_t jobs() const;
  void run_job(std::size_t index);

  // The actor whose handler is running, if there is one, gets no message before `until`.
  void stall_running(Instant until);
  // Ends the stalls that would last no longer than `time`.
  void release(Instant time);

  // When the first timer is due or stall ends, or `latest` if that is sooner.
  Instant next_timer(Instant latest) const;
  void advance_to(Instant time);

 private:
  struct Stall {
    caf::resumable* actor;
    Instant until;
    bool has_message = false;  // It has been taken out of CAF's queue.
  };

  void hold_back_stalled() const;

  std::unique_ptr<ActorRuntime> runtime_;
  caf::resumable* running_ = nullptr;
  mutable std::vector<Stall> stalls_;
};

}  // namespace regrow::sim
