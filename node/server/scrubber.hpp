#pragma once

#include "node/buffer/page_loader.hpp"

namespace regrow::node {

// Reads the whole data file again and again at a set rate, so that a bad page is repaired before a
// transaction needs it. The PageLoader checks and repairs the pages. The Engine owns the scrubber.
class Scrubber {
 public:
  Scrubber(std::uint64_t bytes_per_s, const RecoveryIndex& index, PageLoader& loader)
      : per_tick_(bytes_per_s / kTicksPerSecond), index_(index), loader_(loader) {}

  void on_tick(std::uint64_t tick) {
    credit_bytes_ = std::min(credit_bytes_ + per_tick_, std::max(per_tick_, kReadPages * kPageBytes));
    if (loader_.is_verifying() || tick < rest_until_) return;
    while (next_.value < index_.page_count()) {
      const PageRange pages{next_, std::min(next_ + kReadPages, PageId{index_.page_count()})};
      if (credit_bytes_ < pages.size() * kPageBytes) return;
      loader_.verify(pages);
      credit_bytes_ -= pages.size() * kPageBytes;
      pages_scrubbed_ += pages.size();
      next_ = pages.end;
    }
    next_ = {};
    rest_until_ = tick + ticks_in(kRestBetweenPasses);
  }

  std::uint64_t pages_scrubbed() const { return pages_scrubbed_; }

 private:
  static constexpr std::uint64_t kReadPages = 64;
  // Without a rest, a small file would be read many times a second.
  static constexpr std::chrono::seconds kRestBetweenPasses{5};

  std::uint64_t per_tick_;  // Bytes.
  const RecoveryIndex& index_;
  PageLoader& loader_;
  PageId next_;
  std::uint64_t credit_bytes_ = 0;
  std::uint64_t rest_until_ = 0;  // A tick.
  std::uint64_t pages_scrubbed_ = 0;
};

}  // namespace regrow::node
