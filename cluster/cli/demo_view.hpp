#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "cluster/client/status.hpp"

namespace regrow::cli {

// One moment of the demo's run.
struct DemoFrame {
  std::vector<std::uint64_t> commits;  // In each interval of the timeline so far.
  std::size_t planned_intervals = 0;
  std::uint64_t errors = 0;
  std::optional<std::size_t> loss_interval;  // When the data file was destroyed.
  client::RestoreStatus restore;
};

// A chart of throughput above the segment map, for a terminal of this width.
std::vector<std::string> demo_picture(const DemoFrame& frame, std::size_t columns);

// Shows the run on standard output: a picture that is redrawn on a terminal, and plain lines elsewhere.
class DemoView {
 public:
  DemoView();

  void show(const DemoFrame& frame);
  // A line that stays, above the picture.
  void announce(const std::string& line);

 private:
  void erase_picture();
  void print_plain(const DemoFrame& frame);

  bool terminal_;
  std::size_t picture_lines_ = 0;
  std::size_t printed_intervals_ = 0;
};

}  // namespace regrow::cli
