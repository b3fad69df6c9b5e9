#pragma once

#include <functional>
#include <memory>

#include "common/base/error.hpp"

namespace regrow::s3 {

// A pool of threads for requests that run at the same time. The S3 bucket owns it. Each thread starts when
// first needed, with the signal mask of the thread that needed it. Safe from any thread, also from a task.
class Workers {
 public:
  static constexpr std::size_t kMaxThreads = 32;

  Workers();
  Workers(const Workers&) = delete;
  Workers& operator=(const Workers&) = delete;
  // Waits for all tasks. If a task itself destroys the pool, that task is not waited for.
  ~Workers();

  void post(std::function<void()> task);

  // Runs step(0) to step(count - 1), at most `width` at once, and begins no more after one has failed. The
  // caller takes steps too and waits only for those that have begun, so it needs no free thread.
  Status for_each(std::size_t count, std::size_t width, const std::function<Status(std::size_t)>& step);

 private:
  struct Queue;
  std::shared_ptr<Queue> queue_;
};

}  // namespace regrow::s3
