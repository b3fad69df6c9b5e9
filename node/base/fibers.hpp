#pragma once

#include <deque>
#include <functional>
#include <map>
#include <optional>
#include <vector>

#include "common/base/error.hpp"
#include "common/base/ids.hpp"
#include "node/base/task.hpp"

namespace regrow::node {

// Rises with each fiber started. 0 is no fiber.
using FiberId = Id<struct FiberTag, std::uint64_t>;

// Runs tasks one at a time, on the caller's thread, each until it parks.
//
// A function named try_* returns false if it must wait, having changed nothing and having arranged for the
// current fiber to be woken. Wake-ups may be spurious, and no page stays in the pool across one:
//
//   while (!tree.try_seek(root, key, position)) co_await fibers.park();
class Fibers {
 public:
  // Called after the task is destroyed: with nothing if it ran to its end, or else with what interrupted it.
  using Ending = std::function<void(Status)>;

  FiberId start(Task task, Ending ending);
  FiberId current() const { return current_; }
  // These two ignore a fiber that has ended.
  void wake(FiberId id);
  void interrupt(FiberId id, Error error);
  // Wakes these fibers, and empties the list.
  void wake_all(std::vector<FiberId>& ids);

  bool has_ready() const { return !ready_.empty(); }
  // Runs ready fibers for up to about a millisecond.
  void run();
  void clear() { fibers_.clear(); }

  struct Park {
    Fibers& fibers;
    bool skip = false;
    bool await_ready() const { return skip; }
    void await_suspend(std::coroutine_handle<> point) const { fibers.running_->resume_at = point; }
    void await_resume() const {}
  };

  Park park() { return {*this}; }

  // Counts work, in units of about a microsecond, and lets others run once the turn is used up.
  Park pace(int work = 1) {
    turn_left_ -= work;
    if (turn_left_ > 0) return {*this, true};
    wake(current_);
    return park();
  }

  // Ends the current fiber with an error. Awaiting it never returns.
  Park abandon(const Failure& failure) {
    interrupt(current_, failure.value());
    return park();
  }

 private:
  static constexpr int kTurnWork = 100;   // Of one fiber.
  static constexpr int kRoundWork = 700;  // Of one call of run.

  struct Fiber {
    Task task;
    Ending ending;
    std::coroutine_handle<> resume_at;
    std::optional<Error> interruption;
    bool ready = false;
  };

  std::map<FiberId, Fiber> fibers_;
  std::deque<FiberId> ready_;
  FiberId last_;
  FiberId current_;
  Fiber* running_ = nullptr;
  int turn_left_ = 0;
};

}  // namespace regrow::node
