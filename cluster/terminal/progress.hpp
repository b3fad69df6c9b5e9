#pragma once

#include <chrono>
#include <cstdint>
#include <string>
#include <string_view>

namespace regrow::cli {

// Progress on standard error: a bar that is redrawn on a terminal and erased at the end, or else a plain line
// every few seconds. Work that ends quickly shows nothing. For one thread.
class ProgressBar {
 public:
  ProgressBar();
  ProgressBar(const ProgressBar&) = delete;
  ProgressBar& operator=(const ProgressBar&) = delete;
  ~ProgressBar() { erase(); }

  // A `total` of 0 means that it is not known.
  void update(std::string_view label, std::uint64_t done, std::uint64_t total);
  // Makes room for other output. The next update draws it again.
  void erase();

 private:
  using Clock = std::chrono::steady_clock;

  bool terminal_;
  bool drawn_ = false;
  Clock::time_point started_ = Clock::now();
  Clock::time_point next_draw_;
};

}  // namespace regrow::cli
