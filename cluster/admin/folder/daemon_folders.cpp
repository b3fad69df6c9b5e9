#include "cluster/admin/folder/daemon_folders.hpp"

#include <algorithm>
#include "cluster/admin/folder/ownership.hpp"
#include "common/config/daemon_flags.hpp"

namespace regrow::cli {
namespace fs = std::filesystem;
namespace {

// Whether a file in the folder matches. A folder that cannot be read counts as holding such a file, so that
// its daemon is started, and says what is wrong.
template <class Matches>
bool holds(const fs::path& folder, Matches matches) {
  std::error_code error;
  for (fs::directory_iterator entry(folder, error); !error && entry != fs::directory_iterator();
       entry.increment(error)) {
    if (matches(entry->path())) return true;
  }
  return error && error != std::errc::no_such_file_or_directory;
}

}  // namespace

bool is_empty_folder(const fs::path& folder) {
  return !holds(folder, [](const fs::path& file) {
    return file.filename() != "lost+found" && file.filename() != kOwnerNote;
  });
}

bool lacks_log(const Settings::Node& node) {
  if (is_empty_folder(node.log_dir)) return true;
  const auto holds_log_or_data = [](const std::string& folder) {
    return holds(
        folder, [](const fs::path& file) { return file.extension() == ".wal" || file.extension() == ".db"; });
  };
  return !holds_log_or_data(node.log_dir) && !holds_log_or_data(node.data_dir) &&
         std::ranges::none_of(node.spare_dirs, holds_log_or_data);
}

bool has_used_bucket(const Settings& settings, Role role, const fs::path& program_folder) {
  const std::string folder = fmt::format("--set={}.dir={}", section_of(role), store_folder(settings, role));
  return run_silently({program_folder / program_name(role), folder, "--uses-bucket"}) != kUsesNoBucket;
}

}  // namespace regrow::cli
