#pragma once

#include <filesystem>
#include <string>
#include <string_view>
#include <vector>

#include "common/base/error.hpp"

// The lines typed into the shell, in a file that only the user can read. Each is appended as it is typed, so
// shells that run at once, or are killed, lose none.
namespace regrow::cli {

inline constexpr std::size_t kHistoryLines = 1000;

// $XDG_STATE_HOME/regrow/history, or that in ~/.local/state. Empty if neither variable is an absolute path.
std::filesystem::path history_file();

// The last kHistoryLines, oldest first. It cuts down a file that has twice as many.
std::vector<std::string> load_history(const std::filesystem::path& file);
// It leaves out a line of over 16 KiB.
Status append_history(const std::filesystem::path& file, std::string_view line);

}  // namespace regrow::cli
