#pragma once

#include <filesystem>
#include <string>
#include <string_view>
#include <vector>

#include "common/base/error.hpp"

// The lines typed into the shell, in a file that only the user can read. Each line is appended as it is
// typed, so no line is lost when several shells run at once, or when a shell is killed.
namespace regrow::cli {

inline constexpr std::size_t kHistoryLines = 1000;

// $XDG_STATE_HOME/regrow/history, or else ~/.local/state/regrow/history. Empty if neither XDG_STATE_HOME nor
// HOME is an absolute path.
std::filesystem::path history_file();

// The last kHistoryLines lines, oldest first. A file that has grown to twice that length is cut down to those
// lines.
std::vector<std::string> load_history(const std::filesystem::path& file);
// A line of over 16 KiB is not saved.
Status append_history(const std::filesystem::path& file, std::string_view line);

}  // namespace regrow::cli
