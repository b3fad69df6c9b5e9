#pragma once

#include <atomic>
#include <cstddef>

namespace regrow::backupd {

// Bounds the work that waits in one actor's mailbox. One thread admits work, and another releases it.
class QueueLimit {
 public:
  explicit QueueLimit(std::size_t limit) : limit_(limit) {}

  // An empty queue takes work of any cost, so that busy always means that waiting helps.
  bool admit(std::size_t cost) {
    const std::size_t queued = queued_.load();
    if (queued > 0 && queued + cost > limit_) return false;
    queued_ += cost;
    return true;
  }

  void release(std::size_t cost) { queued_ -= cost; }

 private:
  std::size_t limit_;
  std::atomic<std::size_t> queued_ = 0;
};

}  // namespace regrow::backupd
