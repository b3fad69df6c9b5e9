#include "cluster/cli/demo_view.hpp"

#include <algorithm>
#include <array>
#include <numeric>

#include "cluster/cli/status_text.hpp"
#include "cluster/terminal/console.hpp"
#include "cluster/tpcc/tpcc.hpp"

namespace regrow::cli {
namespace {

constexpr std::size_t kIntervalsPerSecond = std::chrono::seconds(1) / tpcc::kTimelineInterval;
constexpr std::size_t kAxisColumns = 9;
constexpr std::size_t kMostColumns = 120;
constexpr std::size_t kChartRows = 7;
constexpr std::size_t kMapRows = 4;
constexpr std::size_t kPlainMapColumns = 32;

// In the order of SegmentState. The shapes differ too, for those who cannot tell the colours apart.
constexpr std::array kSegmentCells{"\x1b[2m·\x1b[0m", "\x1b[33m░\x1b[0m", "\x1b[34m▒\x1b[0m",
                                   "\x1b[32m█\x1b[0m"};
constexpr std::array kEighths{" ", "▁", "▂", "▃", "▄", "▅", "▆", "▇", "█"};

// Commits a second in the intervals [first, end).
std::uint64_t rate(const std::vector<std::uint64_t>& commits, std::size_t first, std::size_t end) {
  if (first >= end) return 0;
  return std::accumulate(commits.begin() + first, commits.begin() + end, std::uint64_t{0}) *
         kIntervalsPerSecond / (end - first);
}

std::string moment_text(const DemoFrame& frame, std::size_t first_interval) {
  const std::size_t now = frame.commits.size();
  return fmt::format("{:5.1f} s {:>8} commits/s  {} failed", static_cast<double>(now) / kIntervalsPerSecond,
                     format_count(rate(frame.commits, first_interval, now)), format_count(frame.errors));
}

std::string restore_progress(const client::RestoreStatus& restore) {
  return fmt::format("{}/{} segments, {} misses served on demand", restore.segments_done,
                     restore.segments_total, format_count(restore.on_demand));
}

void append_chart(std::vector<std::string>& lines, const DemoFrame& frame, std::size_t width) {
  const std::size_t step =
      (std::max<std::size_t>({frame.planned_intervals, frame.commits.size(), 1}) + width - 1) / width;
  std::vector<std::uint64_t> rates;
  for (std::size_t first = 0; first + step <= frame.commits.size(); first += step) {
    rates.push_back(rate(frame.commits, first, first + step));
  }
  const std::uint64_t top = rates.empty() ? 0 : *std::max_element(rates.begin(), rates.end());

  for (std::size_t row = kChartRows; row-- > 0;) {
    const std::string label = row + 1 == kChartRows ? format_count(top) : row == 0 ? "0" : "";
    std::string& line = lines.emplace_back(fmt::format("{:>{}} │", label, kAxisColumns - 2));
    for (const std::uint64_t value : rates) {
      // Rounded up, so that only a real pause is a gap.
      const std::uint64_t eighths = value == 0 ? 0 : (value * kChartRows * 8 + top - 1) / top;
      line += kEighths.at(std::clamp<std::uint64_t>(eighths, row * 8, row * 8 + 8) - row * 8);
    }
  }
  lines.push_back(frame.loss_interval ? std::string(kAxisColumns + *frame.loss_interval / step, ' ') +
                                            "\x1b[31m▲ data file destroyed\x1b[0m"
                                      : "");
}

void append_map(std::vector<std::string>& lines, const client::RestoreStatus& restore, std::size_t width) {
  const std::string indent(kAxisColumns, ' ');
  lines.push_back(indent + restore_progress(restore));
  const std::size_t count = std::min(restore.segment_map.size(), width * kMapRows);
  const std::vector<client::SegmentState> cells = scale_segment_map(restore.segment_map, count);
  for (std::size_t cell = 0; cell < cells.size(); ++cell) {
    if (cell % width == 0) lines.push_back(indent);
    lines.back() += kSegmentCells.at(static_cast<std::size_t>(cells[cell]));
  }
  lines.push_back(fmt::format("{}{} missing  {} restoring  {} background  {} on demand", indent,
                              kSegmentCells[0], kSegmentCells[1], kSegmentCells[2], kSegmentCells[3]));
}

}  // namespace

std::vector<std::string> demo_picture(const DemoFrame& frame, std::size_t columns) {
  const std::size_t width = std::clamp(columns, 2 * kAxisColumns, kMostColumns) - kAxisColumns - 1;
  const std::size_t now = frame.commits.size();
  std::vector<std::string> lines{"", moment_text(frame, now - std::min(now, kIntervalsPerSecond / 2))};
  append_chart(lines, frame, width);
  if (frame.restore.segments_total > 0) append_map(lines, frame.restore, width);
  lines.emplace_back();
  return lines;
}

DemoView::DemoView() : terminal_(is_terminal(stdout)) {}

void DemoView::show(const DemoFrame& frame) {
  if (terminal_) {
    // A line that wrapped would upset the count by which the cursor goes back.
    constexpr std::string_view kWrapOff = "\x1b[?7l";
    constexpr std::string_view kWrapOn = "\x1b[?7h";
    const std::vector<std::string> lines = demo_picture(frame, terminal_columns(stdout));
    std::string text = picture_lines_ > 0 ? fmt::format("\x1b[{}F", picture_lines_) : "";
    for (const std::string& line : lines) text += line + "\x1b[K\n";
    write_output(fmt::format("{}{}\x1b[J{}", kWrapOff, text, kWrapOn));
    picture_lines_ = lines.size();
  } else {
    print_plain(frame);
  }
  std::fflush(stdout);
}

void DemoView::announce(const std::string& line) {
  erase_picture();
  print_line("{}", line);
  std::fflush(stdout);
}

void DemoView::erase_picture() {
  if (picture_lines_ > 0) write_output(fmt::format("\x1b[{}F\x1b[J", picture_lines_));
  picture_lines_ = 0;
}

void DemoView::print_plain(const DemoFrame& frame) {
  const bool restoring = frame.restore.state != client::RestoreState::idle;
  const std::size_t pace = restoring ? kIntervalsPerSecond / 3 : kIntervalsPerSecond;
  if (frame.commits.size() < printed_intervals_ + pace) return;
  std::string line = moment_text(frame, printed_intervals_);
  if (restoring) {
    line += fmt::format("  [{}] {}", segment_map_text(frame.restore.segment_map, kPlainMapColumns),
                        restore_progress(frame.restore));
  }
  print_line("{}", line);
  printed_intervals_ = frame.commits.size();
}

}  // namespace regrow::cli
