#include "cluster/terminal/console.hpp"

#include <fmt/chrono.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <csignal>
#include <cstdlib>

#include "common/base/bytes.hpp"

namespace regrow::cli {

void write_output(std::string_view text) { std::fwrite(text.data(), 1, text.size(), stdout); }

Status flush_output() {
  if (std::fflush(stdout) == 0 && std::ferror(stdout) == 0) return {};
  return fail(Errc::io, "cannot write to standard output: {}", std::strerror(errno));
}

void write_error_stream(std::string_view text) {
  std::fflush(stdout);
  std::fwrite(text.data(), 1, text.size(), stderr);
}

bool is_terminal(std::FILE* stream) {
  const char* const term = std::getenv("TERM");
  return isatty(fileno(stream)) == 1 && (term == nullptr || std::string_view(term) != "dumb");
}

std::size_t terminal_columns(std::FILE* stream) {
  constexpr std::size_t kUsualColumns = 80;
  winsize size{};
  return ioctl(fileno(stream), TIOCGWINSZ, &size) == 0 && size.ws_col > 0 ? size.ws_col : kUsualColumns;
}

std::string format_count(std::uint64_t count) {
  return count < 1000 ? std::to_string(count)
                      : fmt::format("{},{:03}", format_count(count / 1000), count % 1000);
}

std::string counted(std::uint64_t count, std::string_view noun) {
  return fmt::format("{} {}{}", format_count(count), noun, count == 1 ? "" : "s");
}

std::string format_bytes(std::uint64_t bytes) {
  const auto in = [bytes](std::size_t unit) {
    return static_cast<double>(bytes) / static_cast<double>(unit);
  };
  if (bytes >= kGiB) return fmt::format("{:.1f} GiB", in(kGiB));
  if (bytes >= kMiB) return fmt::format("{:.1f} MiB", in(kMiB));
  if (bytes >= kKiB) return fmt::format("{:.1f} KiB", in(kKiB));
  return fmt::format("{} B", bytes);
}

std::string format_time(std::int64_t unix_ms) {
  return fmt::format("{:%FT%TZ}", fmt::gmtime(static_cast<std::time_t>(unix_ms / 1000)));
}

std::string format_precise_time(std::uint64_t unix_us) {
  constexpr std::uint64_t kUsPerSecond = 1'000'000;
  std::string text = format_time(static_cast<std::int64_t>(unix_us / 1000));
  return text.insert(text.size() - 1, fmt::format(".{:06}", unix_us % kUsPerSecond));
}

const std::atomic<bool>& catch_interrupts() {
  static std::atomic<bool> interrupted = false;
  for (const int signal : {SIGINT, SIGTERM, SIGHUP, SIGPIPE}) {
    // Under nohup, a hangup stays ignored.
    if (std::signal(signal, [](int) { interrupted = true; }) == SIG_IGN && signal == SIGHUP)
      std::signal(signal, SIG_IGN);
  }
  return interrupted;
}

}  // namespace regrow::cli
