#pragma once

#include <functional>
#include <future>
#include <memory>
#include <mutex>
#include <thread>
#include <vector>

#include "cluster/client/connection.hpp"

namespace regrow::client {

// A Connection, and the thread that drives it. Only that thread touches the connection: other threads hand it
// tasks. A Client and its transactions share the ownership, and may call it from any thread.
class ConnectionThread {
 public:
  using Task = std::function<void(Connection&)>;

  ConnectionThread(std::unique_ptr<Connection> connection, Options options)
      : connection_(std::move(connection)),
        options_(std::move(options)),
        thread_([this](const std::stop_token& stop) { run(stop); }) {}

  // Tasks run in order, and those that are queued at destruction still run. The queue is bounded: it holds at
  // most one task for each blocked thread and each open transaction.
  void post(Task task);

  // Runs `start(connection, finish)` on the thread, and blocks until `finish` is called with the value to
  // return.
  template <class T, class Start>
  T await(Start start) {
    auto promise = std::make_shared<std::promise<T>>();
    std::future<T> future = promise->get_future();
    post([start, promise](Connection& connection) {
      start(connection, [promise](T value) { promise->set_value(std::move(value)); });
    });
    return future.get();
  }

  const Options& options() const { return options_; }

 private:
  void run(const std::stop_token& stop);

  std::unique_ptr<Connection> connection_;
  const Options options_;
  std::mutex mutex_;  // Guards tasks_.
  std::vector<Task> tasks_;
  std::jthread thread_;  // Last, so that it is joined before the other members go.
};

}  // namespace regrow::client
