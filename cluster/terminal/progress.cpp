#include "cluster/terminal/progress.hpp"

#include <algorithm>

#include "cluster/terminal/console.hpp"

namespace regrow::cli {
namespace {

constexpr std::size_t kBarColumns = 30;

std::chrono::milliseconds draw_interval(bool terminal) {
  return std::chrono::milliseconds(terminal ? 100 : 2000);
}

}  // namespace

ProgressBar::ProgressBar()
    : terminal_(is_terminal(stderr)), next_draw_(started_ + draw_interval(terminal_)) {}

void ProgressBar::update(std::string_view label, std::uint64_t done, std::uint64_t total) {
  const Clock::time_point now = Clock::now();
  if (now < next_draw_) return;
  next_draw_ = now + draw_interval(terminal_);

  std::string line(label);
  if (total > 0) {
    done = std::min(done, total);
    const std::string bar(done * kBarColumns / total, '#');
    if (terminal_) line += fmt::format(" [{:.<{}}]", bar, kBarColumns);
    line += fmt::format(" {:3}%", done * 100 / total);
  }
  line += fmt::format("  {} s", std::chrono::floor<std::chrono::seconds>(now - started_).count());
  if (!terminal_) return note("{}", line);
  write_error_stream(fmt::format("\r{}\x1b[K", line.substr(0, terminal_columns(stderr) - 1)));
  drawn_ = true;
}

void ProgressBar::erase() {
  if (drawn_) write_error_stream("\r\x1b[K");
  drawn_ = false;
}

}  // namespace regrow::cli
