#include "cluster/client/session_thread.hpp"

namespace regrow::client {

SessionThread::SessionThread(std::unique_ptr<Session> session, const Options& options)
    : session_(std::move(session)),
      default_timeout_(options.timeout),
      connect_timeout_(options.connect_timeout),
      retries_busy_(options.retries_busy),
      thread_([this] { run(); }) {}

SessionThread::~SessionThread() {
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
  }
  session_->wake();
  thread_.join();
}

void SessionThread::post(Task task) {
  bool first = false;
  {
    const std::lock_guard lock(mutex_);
    first = tasks_.empty();
    tasks_.push_back(std::move(task));
  }
  if (first) session_->wake();
}

void SessionThread::run() {
  std::vector<Task> tasks;
  while (true) {
    bool stopping = false;
    {
      const std::lock_guard lock(mutex_);
      tasks.swap(tasks_);
      stopping = stopping_;
    }
    for (const Task& task : tasks) task(*session_);
    tasks.clear();
    if (stopping) return;
    session_->poll(kNoTimeout);
  }
}

}  // namespace regrow::client
