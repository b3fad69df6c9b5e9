#pragma once

#include <fmt/core.h>

#include <string_view>
#include <utility>

// One line for each event, on standard error. Safe from any thread. Pass users' bytes through quoted_text.
namespace regrow::log {

enum class Level { info, warning, error, off };

void set_level(Level lowest);
// From now on, each line is a JSON object with time, level, program and message. Call it before any thread
// starts.
void use_json(std::string_view program);
// Control characters in `text` are escaped, so that it stays one line.
void write(Level level, std::string_view text);

template <class... Args>
void info(fmt::format_string<Args...> text, Args&&... args) {
  write(Level::info, fmt::format(text, std::forward<Args>(args)...));
}

template <class... Args>
void warning(fmt::format_string<Args...> text, Args&&... args) {
  write(Level::warning, fmt::format(text, std::forward<Args>(args)...));
}

template <class... Args>
void error(fmt::format_string<Args...> text, Args&&... args) {
  write(Level::error, fmt::format(text, std::forward<Args>(args)...));
}

}  // namespace regrow::log
