#pragma once

#include <fmt/core.h>

#include <atomic>
#include <cstdint>
#include <cstdio>
#include <string>
#include <string_view>

#include "common/base/error.hpp"

// Results go to standard output; progress and errors go to standard error.
namespace regrow::cli {

// A failed write is remembered, and reported by flush_output.
void write_output(std::string_view text);
Status flush_output();

template <class... Args>
void print_line(fmt::format_string<Args...> text, Args&&... args) {
  write_output(fmt::format(text, std::forward<Args>(args)...) + '\n');
}

// Prints a line and flushes it, so that the line shows at once even through a pipe.
template <class... Args>
void announce(fmt::format_string<Args...> text, Args&&... args) {
  print_line(text, std::forward<Args>(args)...);
  std::fflush(stdout);
}

void write_error_stream(std::string_view text);

// Prints a line on standard error.
template <class... Args>
void note(fmt::format_string<Args...> text, Args&&... args) {
  write_error_stream(fmt::format(text, std::forward<Args>(args)...) + '\n');
}

// Whether the stream is a terminal on which the cursor can be moved.
bool is_terminal(std::FILE* stream);
std::size_t terminal_columns(std::FILE* stream);

// "1,234,567"
std::string format_count(std::uint64_t count);
// "1 row", "1,234 rows"
std::string counted(std::uint64_t count, std::string_view noun);
// "1.5 GiB"
std::string format_bytes(std::uint64_t bytes);
// "2025-01-31T12:00:00Z"
std::string format_time(std::int64_t unix_ms);
// "2025-01-31T12:00:00.250000Z"
std::string format_precise_time(std::uint64_t unix_us);

// From now on, a signal that would end the process sets the returned flag instead.
const std::atomic<bool>& catch_interrupts();

}  // namespace regrow::cli
