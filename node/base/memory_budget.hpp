#pragma once

#include <atomic>
#include <memory>

namespace regrow::node {

// Counts memory that one thread takes and any thread may free. Copies share the count.
class MemoryBudget {
  struct Count {
    std::atomic<std::size_t> used = 0;
    std::shared_ptr<Count> whole;
  };

 public:
  // Its bytes count until it is destroyed, which may be after the budget is.
  class Lease {
   public:
    explicit Lease(const MemoryBudget& budget) : count_(budget.count_) {}
    Lease(const Lease&) = delete;
    Lease& operator=(const Lease&) = delete;
    ~Lease() {
      for (Count* count = count_.get(); count != nullptr; count = count->whole.get()) count->used -= bytes_;
    }

    std::size_t bytes() const { return bytes_; }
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

  // A new budget, whose bytes count in this one too.
  MemoryBudget make_share() const {
    MemoryBudget share;
    share.count_->whole = count_;
    return share;
  }

 private:
  std::shared_ptr<Count> count_ = std::make_shared<Count>();
};

}  // namespace regrow::node
