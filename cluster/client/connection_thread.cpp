#include "cluster/client/connection_thread.hpp"

namespace regrow::client {

void ConnectionThread::post(Task task) {
  std::unique_lock lock(mutex_);
  const bool is_first = tasks_.empty();
  tasks_.push_back(std::move(task));
  lock.unlock();
  if (is_first) connection_->wake();
}

void ConnectionThread::run(const std::stop_token& stop) {
  const std::stop_callback wake_to_stop(stop, [this] { connection_->wake(); });
  std::vector<Task> tasks;
  while (true) {
    // Read before the queue, so that every task that was posted before the stop still runs.
    const bool is_stopping = stop.stop_requested();
    {
      const std::lock_guard lock(mutex_);
      tasks.swap(tasks_);
    }
    for (const Task& task : tasks) task(*connection_);
    tasks.clear();
    if (is_stopping) return;
    connection_->poll(kNoTimeout);
  }
}

}  // namespace regrow::client
