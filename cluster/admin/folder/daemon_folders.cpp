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

bool has_started_daemons(const ClusterPaths& paths) {
  return std::ranges::any_of(kRoles, [&](Role role) { return is_present(paths.log_file(role)); });
}

bool lacks_log(const Settings::Node& node) {
  const auto is_moved_log = [&](const fs::path& folder) {
    std::error_code ignored;
    return folder.filename().native().starts_with("log-") && fs::is_directory(folder, ignored) &&
           holds(folder, is_part_of_log);
  };
  const auto data_folders_hold = [&](const auto& matches) {
    const auto holds_it = [&](const std::string& folder) { return holds(folder, matches); };
    return holds_it(node.data_dir) || std::ranges::any_of(node.spare_dirs, holds_it);
  };
  const auto is_standby_mark = [](const fs::path& file) {
    return file.filename().native().starts_with("standby-");
  };
  const auto is_data = [](const fs::path& file) { return file.extension() == ".db"; };

  if (holds(node.log_dir, is_part_of_log)) return false;
  // After a failure of its log disk, a node keeps its log in a folder beside its data files.
  if (data_folders_hold(is_moved_log)) return false;
  return is_empty_folder(node.log_dir) || holds(node.log_dir, is_standby_mark) || !data_folders_hold(is_data);
}

Result<bool> has_used_bucket(const Settings& settings, Role role, const fs::path& program_folder) {
  const std::string& folder = store_folder(settings, role);
  // The program gets no settings file, so a variable must not give it half of a pair of settings.
  const std::optional<int> status = run_silently(
      {program_folder / program_name(role), fmt::format("--set={}.dir={}", section_of(role), folder),
       "--set=store.url=", "--set=store.previous_key_file=", "--set=restore.mode=instant", "--uses-bucket"});
  if (status == 0 || status == kUsesNoBucket) return status == 0;
  return fail(Errc::io,
              "cannot tell whether {0} belongs to a bucket, since `{1} --set {2}.dir={0} --uses-bucket` {3}",
              folder, program_name(role), section_of(role),
              status ? fmt::format("ends with status {}", *status) : "does not start, or hangs");
}

}  // namespace regrow::cli
