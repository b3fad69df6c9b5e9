#pragma once

#include "node/btree/storage.hpp"

namespace regrow::node {

// Goes round the data file at a set rate, so that a bad page is repaired before anyone needs it.
class Scrubber {
 public:
  explicit Scrubber(Storage& storage) : storage_(storage) {}

  void on_tick() {
    const std::uint64_t per_tick = storage_.tuning.scrub_bytes_per_s / ticks_in(std::chrono::seconds(1));
    credit_bytes_ = std::min(credit_bytes_ + per_tick, std::max(per_tick, kReadPages * kPageBytes));
    if (storage_.loader.is_verifying() || storage_.ticks < rest_until_) return;
    for (;;) {
      const PageRange pages{next_, std::min(next_ + kReadPages, PageId{storage_.index.page_count()})};
      if (pages.empty()) break;
      if (credit_bytes_ < pages.size() * kPageBytes) return;
      storage_.loader.verify(pages);
      credit_bytes_ -= pages.size() * kPageBytes;
      pages_scrubbed_ += pages.size();
      next_ = pages.end;
    }
    next_ = {};
    rest_until_ = storage_.ticks + ticks_in(kRestBetweenPasses);
  }

  std::uint64_t pages_scrubbed() const { return pages_scrubbed_; }

 private:
  static constexpr std::uint64_t kReadPages = 64;
  // A small file is not read over and over.
  static constexpr std::chrono::seconds kRestBetweenPasses{5};

  Storage& storage_;
  PageId next_;
  std::uint64_t credit_bytes_ = 0;
  std::uint64_t rest_until_ = 0;
  std::uint64_t pages_scrubbed_ = 0;
};

}  // namespace regrow::node
