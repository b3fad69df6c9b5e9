#pragma once

#include <coroutine>
#include <deque>
#include <exception>
#include <functional>
#include <map>
#include <optional>
#include <utility>
#include <vector>

#include "common/base/error.hpp"
#include "common/base/ids.hpp"

namespace regrow::node {

// A coroutine that can wait for a page or a lock without holding up the storage actor. A task starts when it
// is awaited, or when Fibers runs it. Destroying a task abandons it where it stands, together with the tasks
// that it awaits.
class [[nodiscard]] Task {
 public:
  struct promise_type;
  using Handle = std::coroutine_handle<promise_type>;

  struct promise_type {
    std::coroutine_handle<> caller = std::noop_coroutine();

    struct ReturnToCaller : std::suspend_always {
      std::coroutine_handle<> await_suspend(Handle self) noexcept { return self.promise().caller; }
    };

    Task get_return_object() { return Task(Handle::from_promise(*this)); }
    std::suspend_always initial_suspend() noexcept { return {}; }
    ReturnToCaller final_suspend() noexcept { return {}; }
    void return_void() {}
    void unhandled_exception() { std::terminate(); }
  };

  Task() = default;
  Task(Task&& other) noexcept : handle_(std::exchange(other.handle_, {})) {}
  Task& operator=(Task&& other) noexcept {
    std::swap(handle_, other.handle_);
    return *this;
  }
  ~Task() {
    if (handle_) handle_.destroy();
  }

  std::coroutine_handle<> handle() const { return handle_; }

  // Most tasks never wait. Such a task runs as a plain call, and its caller is not suspended at all.
  bool await_ready() const {
    handle_.resume();
    return handle_.done();
  }
  void await_suspend(std::coroutine_handle<> caller) const { handle_.promise().caller = caller; }
  void await_resume() const {}

 private:
  explicit Task(Handle handle) : handle_(handle) {}

  Handle handle_;
};

// Rises with each fiber started. 0 is no fiber.
using FiberId = Id<struct FiberTag, std::uint64_t>;

// Runs tasks one at a time, on the caller's thread, each until it parks. A fiber is a running task with the
// tasks that it awaits. The Engine owns the one instance, and no fiber runs outside Fibers::run.
//
// A function named try_* returns false if it must wait, having changed nothing and having arranged for the
// current fiber to be woken. Wake-ups may be spurious, and no page stays in the pool across one:
//
//   while (!tree.try_seek(root, key, position)) co_await fibers.park();
class Fibers {
 public:
  // Called after the task is destroyed: with success if the task ran to its end, or else with the error that
  // interrupted it.
  using Ending = std::function<void(Status)>;

  FiberId start(Task task, Ending ending);
  FiberId current() const { return current_; }
  // wake and interrupt ignore a fiber that has ended. An interrupted fiber is destroyed where it is parked.
  void wake(FiberId id);
  void interrupt(FiberId id, Error error);
  // Wakes these fibers, and empties the list.
  void wake_all(std::vector<FiberId>& ids);
  // For a try_* function that cannot succeed by waiting. The current fiber ends with the error once it parks.
  // Always gives false.
  bool fail_current(const Failure& failure) {
    interrupt(current_, failure.value());
    return false;
  }

  // For waits that are slow and rare: the fiber keeps no place in any queue, and looks again at each tick.
  void wake_at_next_tick() { waiting_for_tick_.push_back(current_); }
  void wake_tick_waiters() { wake_all(waiting_for_tick_); }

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
  Park next_tick() {
    wake_at_next_tick();
    return park();
  }

  // Counts work, in units of about a microsecond, and lets others run once the turn is used up.
  Park pace(int work = 1) {
    turn_left_ -= work;
    if (turn_left_ > 0) return {*this, true};
    wake(current_);
    return park();
  }

  // Ends the current fiber with an error. Awaiting it never returns.
  Park abandon(const Failure& failure) { return {*this, fail_current(failure)}; }

 private:
  static constexpr int kTurnWork = 100;   // For one fiber, before others get a turn.
  static constexpr int kRoundWork = 700;  // For one call of run.

  struct Fiber {
    Task task;
    Ending ending;
    std::coroutine_handle<> resume_at;
    std::optional<Error> interruption;
    bool ready = false;
  };

  std::map<FiberId, Fiber> fibers_;
  std::deque<FiberId> ready_;
  std::vector<FiberId> waiting_for_tick_;
  FiberId last_;
  FiberId current_;
  Fiber* running_ = nullptr;
  int turn_left_ = 0;
};

}  // namespace regrow::node
