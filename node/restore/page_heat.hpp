#pragma once

#include <vector>

#include "common/peers/backup.hpp"

namespace regrow::node {

// Says which ranges of kBackupRangePages pages transactions have used lately, and so which ranges they will
// miss once the data file is lost. The Engine owns it, the PageLoader counts into it, and a restore reads it.
// It is only a hint, on which nothing but speed depends.
//
// A range gains 1 for each *distinct* page that is used in a period. So one root page that is used a million
// times does not outrank a hundred leaves that are used once each: the root costs only one miss.
class PageHeat {
 public:
  // A frame keeps the period in which its page was last counted. No period is 0, so a new frame counts.
  using Period = std::uint8_t;
  // Under a steady load, a range's heat is this many times the pages that are used in one period.
  static constexpr float kPeriodsKept = 16;

  void touch(PageId page, Period& counted_in) {
    if (counted_in == period_) return;
    counted_in = period_;
    count(page);
  }

  // Due once a second. All heat fades by a sixteenth, unless no page was used: an idle node forgets nothing.
  void end_period();

  // By the range's number. Ranges beyond the end have no heat.
  const std::vector<float>& ranges() const { return ranges_; }
  // How many periods have ended in which a page was used.
  std::uint64_t busy_periods() const { return busy_periods_; }

  backupd::HeatSummary summary() const { return backupd::HeatSummary::of(ranges_); }
  // Raises the heat of each range to what an earlier node has left.
  void seed(const backupd::HeatSummary& summary, std::uint32_t page_count);
  // Rises with each seed, after which a ranking is out of date.
  std::uint64_t seeds() const { return seeds_; }

 private:
  void count(PageId page);

  std::vector<float> ranges_;
  Period period_ = 1;
  bool is_busy_ = false;
  std::uint64_t busy_periods_ = 0;
  std::uint64_t seeds_ = 0;
};

}  // namespace regrow::node
