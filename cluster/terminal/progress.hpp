#pragma once

#include <chrono>
#include <cstdint>
#include <string_view>

namespace regrow::cli {

// Shows progress on standard error. On a terminal that is a bar, which is redrawn and finally erased.
// Elsewhere it is a plain line every few seconds. Work that ends quickly shows nothing. One thread owns and
// uses it.
class ProgressBar {
 public:
  ProgressBar();
  ProgressBar(const ProgressBar&) = delete;
  ProgressBar& operator=(const ProgressBar&) = delete;
  ~ProgressBar() { erase(); }

  // A `total` of 0 means that the total is not known.
  void update(std::string_view label, std::uint64_t done, std::uint64_t total);
  // Makes room for other output. The next update draws the bar again.
  void erase();

 private:
  using Clock = std::chrono::steady_clock;

  bool terminal_;
  bool drawn_ = false;
  Clock::time_point started_ = Clock::now();
  Clock::time_point next_draw_;
};

}  // namespace regrow::cli
