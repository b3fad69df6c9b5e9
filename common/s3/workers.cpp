#include "common/s3/workers.hpp"

#include <condition_variable>
#include <deque>
#include <mutex>
#include <system_error>
#include <thread>
#include <vector>

namespace regrow::s3 {
namespace {

// The state of one for_each. It is shared with tasks that may start after for_each has returned. Those tasks
// find no step left, and never use `step`.
struct Steps {
  void take_all() {
    std::unique_lock lock(mutex);
    while (next < count && status) {
      const std::size_t index = next++;
      ++running;
      lock.unlock();
      Status result = (*step)(index);
      lock.lock();
      if (status) status = std::move(result);
      if (--running == 0) none_running.notify_all();
    }
  }

  const std::function<Status(std::size_t)>* step = nullptr;
  std::size_t count = 0;
  std::mutex mutex;
  std::condition_variable none_running;
  std::size_t next = 0;
  std::size_t running = 0;
  Status status;
};

}  // namespace

// Shared with the threads, since a task may drop the last reference to the owner of the Workers.
struct Workers::Queue {
  void work() {
    std::unique_lock lock(mutex);
    for (;;) {
      ++idle;
      changed.wait(lock, [&] { return is_closing || !tasks.empty(); });
      --idle;
      if (tasks.empty()) return;
      std::function<void()> task = std::move(tasks.front());
      tasks.pop_front();
      lock.unlock();
      task();
      task = nullptr;
      lock.lock();
    }
  }

  std::mutex mutex;
  std::condition_variable changed;
  std::deque<std::function<void()>> tasks;
  std::vector<std::thread> threads;
  std::size_t idle = 0;
  bool is_closing = false;
};

Workers::Workers() : queue_(std::make_shared<Queue>()) {}

Workers::~Workers() {
  {
    const std::lock_guard lock(queue_->mutex);
    queue_->is_closing = true;
  }
  queue_->changed.notify_all();
  queue_->work();
  for (std::thread& thread : queue_->threads) {
    if (thread.get_id() == std::this_thread::get_id()) {
      thread.detach();
    } else {
      thread.join();
    }
  }
}

void Workers::post(std::function<void()> task) {
  std::unique_lock lock(queue_->mutex);
  if (queue_->idle <= queue_->tasks.size() && queue_->threads.size() < kMaxThreads && !queue_->is_closing) {
    try {
      queue_->threads.emplace_back([queue = queue_] { queue->work(); });
    } catch (const std::system_error&) {
      // At the system's limit, fewer threads do the work.
      if (queue_->threads.empty()) {
        lock.unlock();
        return task();
      }
    }
  }
  queue_->tasks.push_back(std::move(task));
  queue_->changed.notify_one();
}

Status Workers::for_each(std::size_t count, std::size_t width,
                         const std::function<Status(std::size_t)>& step) {
  const auto steps = std::make_shared<Steps>();
  steps->step = &step;
  steps->count = count;
  for (std::size_t helpers = 1; helpers < std::min(count, width); ++helpers)
    post([steps] { steps->take_all(); });
  steps->take_all();
  std::unique_lock lock(steps->mutex);
  steps->none_running.wait(lock, [&] { return steps->running == 0; });
  return steps->status;
}

}  // namespace regrow::s3
