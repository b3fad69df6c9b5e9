#pragma once

#include <atomic>
#include <memory>

namespace regrow::node {

// Counts memory that one thread takes and any thread may free. It enforces no limit itself. Copies share the
// count.
class MemoryBudget {
  struct Count {
    std::atomic<std::size_t> used = 0;
    std::shared_ptr<Count> whole;
  };

 public:
  // Bytes that count against a budget until the charge is destroyed. A charge may outlive its budget.
  class Charge {
   public:
    explicit Charge(const MemoryBudget& budget, std::size_t bytes = 0) : count_(budget.count_) {
      grow_to(bytes);
    }
    Charge(const Charge&) = delete;
    Charge& operator=(const Charge&) = delete;
    ~Charge() {
      for (Count* count = count_.get(); count != nullptr; count = count->whole.get()) count->used -= bytes_;
    }

    void grow_to(std::size_t bytes) {
      if (bytes <= bytes_) return;
      for (Count* count = count_.get(); count != nullptr; count = count->whole.get())
        count->used += bytes - bytes_;
      bytes_ = bytes;
    }

   private:
    std::shared_ptr<Count> count_;
    std::size_t bytes_ = 0;
  };

  std::size_t used() const { return count_->used; }
  // Of a share: the bytes of all shares of its budget together.
  std::size_t used_by_all() const { return count_->whole->used; }

  // A new budget, whose bytes also count in this budget.
  MemoryBudget make_share() const {
    MemoryBudget share;
    share.count_->whole = count_;
    return share;
  }

 private:
  std::shared_ptr<Count> count_ = std::make_shared<Count>();
};

}  // namespace regrow::node
