#include "node/base/fibers.hpp"

namespace regrow::node {

FiberId Fibers::start(Task task, Ending ending) {
  const std::coroutine_handle<> start = task.handle();
  fibers_.emplace_hint(fibers_.end(), ++last_, Fiber{std::move(task), std::move(ending), start, {}, true});
  ready_.push_back(last_);
  return last_;
}

void Fibers::wake(FiberId id) {
  const auto found = fibers_.find(id);
  if (found != fibers_.end() && !std::exchange(found->second.ready, true)) ready_.push_back(id);
}

void Fibers::wake_all(std::vector<FiberId>& ids) {
  for (const FiberId id : ids) wake(id);
  ids.clear();
}

void Fibers::interrupt(FiberId id, Error error) {
  const auto found = fibers_.find(id);
  if (found == fibers_.end()) return;
  if (!found->second.interruption) found->second.interruption = std::move(error);
  wake(id);
}

void Fibers::run() {
  REGROW_ASSERT(current_ == FiberId{});
  // The answers of one round leave together, and its commits share a sync. A round stops after about half of
  // the ready fibers, so that the clients and the log disk can work on the first half while the second half
  // runs.
  const std::size_t half = ready_.size() / 2;
  for (int work = 0; !ready_.empty() && work < (ready_.size() > half ? kRoundWork : kTurnWork);
       work += kTurnWork - turn_left_) {
    const auto found = fibers_.find(ready_.front());
    ready_.pop_front();
    turn_left_ = kTurnWork - 1;
    if (found == fibers_.end()) continue;
    Fiber& fiber = found->second;
    fiber.ready = false;

    Status outcome;
    if (fiber.interruption) {
      outcome = Failure(std::move(*fiber.interruption));
    } else {
      current_ = found->first;
      running_ = &fiber;
      fiber.resume_at.resume();
      current_ = {};
      if (!fiber.task.handle().done()) continue;
    }
    const Ending ending = std::move(fiber.ending);
    fibers_.erase(found);
    ending(std::move(outcome));
  }
}

}  // namespace regrow::node
