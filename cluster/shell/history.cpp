#include "cluster/shell/history.hpp"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cstdlib>
#include <fstream>

#include "cluster/terminal/escape.hpp"
#include "common/base/posix.hpp"
#include "common/base/text_file.hpp"

namespace regrow::cli {
namespace fs = std::filesystem;
namespace {

constexpr std::size_t kLongestKeptLineBytes = 16 * kKiB;
constexpr mode_t kPrivateFile = 0600;
constexpr mode_t kPrivateFolder = 0700;

fs::path folder_in(const char* variable) {
  const char* const value = std::getenv(variable);
  return value != nullptr && value[0] == '/' ? value : "";
}

// Errors are ignored here, because opening the history file then fails and reports the cause.
void make_private_folders(const fs::path& folder) {
  if (mkdir(folder.c_str(), kPrivateFolder) == 0 || errno != ENOENT || !folder.has_relative_path()) return;
  make_private_folders(folder.parent_path());
  mkdir(folder.c_str(), kPrivateFolder);
}

}  // namespace

fs::path history_file() {
  if (const fs::path state = folder_in("XDG_STATE_HOME"); !state.empty()) return state / "regrow/history";
  const fs::path home = folder_in("HOME");
  return home.empty() ? fs::path() : home / ".local/state/regrow/history";
}

std::vector<std::string> load_history(const fs::path& file) {
  std::vector<std::string> lines;
  std::ifstream in(file, std::ios::binary);
  for (std::string line; std::getline(in, line);) {
    if (!line.empty() && is_printable(line)) lines.push_back(line);
  }
  const std::size_t found = lines.size();
  if (found > kHistoryLines) lines.erase(lines.begin(), lines.end() - kHistoryLines);
  if (found >= 2 * kHistoryLines) {
    std::string text;
    for (const std::string& line : lines) text += line + '\n';
    // If saving fails, the file merely stays long.
    static_cast<void>(save_text(file, text));
  }
  return lines;
}

Status append_history(const fs::path& file, std::string_view line) {
  if (line.size() > kLongestKeptLineBytes) return {};
  make_private_folders(file.parent_path());
  const int number = open(file.c_str(), O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, kPrivateFile);
  if (number < 0) return posix::failure("open", file);
  const posix::Descriptor out(number);
  // A file that existed may be readable by others. A device, such as a link to /dev/null, must keep its mode.
  struct stat found {};
  if (fstat(number, &found) != 0 || (S_ISREG(found.st_mode) && fchmod(number, kPrivateFile) != 0))
    return posix::failure("protect", file);
  const std::string text = std::string(line) + '\n';
  if (write(number, text.data(), text.size()) != std::ssize(text)) return posix::failure("write", file);
  return {};
}

}  // namespace regrow::cli
