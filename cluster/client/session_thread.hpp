#pragma once

#include <functional>
#include <future>
#include <memory>
#include <mutex>
#include <thread>
#include <vector>

#include "cluster/client/session.hpp"

namespace regrow::client {

// Internal. A session and the thread that drives it. Safe from any other thread.
class SessionThread {
 public:
  using Task = std::function<void(Session&)>;

  SessionThread(std::unique_ptr<Session> session, const Options& options);
  SessionThread(const SessionThread&) = delete;
  SessionThread& operator=(const SessionThread&) = delete;
  // Runs the tasks that are still queued.
  ~SessionThread();

  // Tasks run in order. There is at most one for each blocked thread and each open transaction.
  void post(Task task);

  // Runs `start(session, finish)`, and blocks until `finish` is called with the value to return.
  template <class T, class Start>
  T await(Start start) {
    auto promise = std::make_shared<std::promise<T>>();
    std::future<T> future = promise->get_future();
    post([start, promise](Session& session) {
      start(session, [promise](T value) { promise->set_value(std::move(value)); });
    });
    return future.get();
  }

  Duration default_timeout() const { return default_timeout_; }
  Duration connect_timeout() const { return connect_timeout_; }
  bool retries_busy() const { return retries_busy_; }

 private:
  void run();

  std::unique_ptr<Session> session_;
  const Duration default_timeout_;
  const Duration connect_timeout_;
  const bool retries_busy_;

  std::mutex mutex_;  // Guards the next two.
  std::vector<Task> tasks_;
  bool stopping_ = false;

  std::thread thread_;
};

}  // namespace regrow::client
