#pragma once

#include <cstddef>
#include <memory>

#include "common/actors/daemon.hpp"

namespace regrow::sim {

// The actors of one life of a Process, run one message at a time on a clock that is set from outside.
class Scheduler {
 public:
  explicit Scheduler(Instant now);
  ~Scheduler();

  ActorRuntime& runtime() { return *runtime_; }

  // The number of actors that have a message, and the next message of one of them.
  std::size_t jobs() const;
  void run_job(std::size_t index);

  // When the first timer is due, or `latest` if that is sooner.
  Instant next_timer(Instant latest) const;
  void advance_to(Instant time);

 private:
  std::unique_ptr<ActorRuntime> runtime_;
};

}  // namespace regrow::sim
