#pragma once

#include <atomic>
#include <memory>

namespace regrow::node {

// Counts memory that one thread takes and any thread may free.
class MemoryBudget {
 public:
  // Its bytes count until it is destroyed, which may be after the budget is.
  class Lease {
   public:
    explicit Lease(const MemoryBudget& budget) : used_(budget.used_) {}
    Lease(const Lease&) = delete;
    Lease& operator=(const Lease&) = delete;
    ~Lease() { *used_ -= bytes_; }

    std::size_t bytes() const { return bytes_; }
    void grow_to(std::size_t bytes) {
      if (bytes <= bytes_) return;
      *used_ += bytes - bytes_;
      bytes_ = bytes;
    }

   private:
    std::shared_ptr<std::atomic<std::size_t>> used_;
    std::size_t bytes_ = 0;
  };

  std::size_t used() const { return *used_; }

 private:
  std::shared_ptr<std::atomic<std::size_t>> used_ = std::make_shared<std::atomic<std::size_t>>(0);
};

}  // namespace regrow::node
