#include "cluster/admin/folder/ownership.hpp"

#include <algorithm>

#include "cluster/admin/folder/daemon_folders.hpp"
#include "common/base/text_file.hpp"

namespace regrow::cli {
namespace fs = std::filesystem;
namespace {

constexpr std::string_view kOwnerComment =
    "# `regrow up` keeps this file. It names the cluster that uses this folder.\n";

bool is_for_data(const UsedPath& used) {
  return used.setting == "node.data_dir" || used.setting == "node.spare_dirs";
}

// A folder that has served in its place cannot have become a copy since, so its data disks are left alone.
std::vector<UsedPath> outside_folders(const ClusterPaths& paths, const Settings& settings) {
  std::vector<UsedPath> folders = paths_used(settings, !has_served_here(paths));
  std::erase_if(folders, [&](const UsedPath& each) {
    return lies_in(each.path, paths.folder()) || each.setting == "security.allow_list" ||
           (each.setting == "archiver.dir" && paths.is_external(Role::archiver, settings.archiver.address)) ||
           (each.setting == "backup.dir" && paths.is_external(Role::backupd, settings.backup.address));
  });
  return folders;
}

// Empty if there is no note.
fs::path noted_owner(const fs::path& folder) {
  const std::string text = read_text_file(folder / kOwnerNote);
  if (!text.starts_with(kOwnerComment) || text.size() == kOwnerComment.size()) return {};
  return text.substr(kOwnerComment.size(), text.size() - kOwnerComment.size() - 1);
}

// Settings that are there but cannot be read, such as another user's, count as using it.
bool still_uses(const fs::path& config, const fs::path& folder) {
  std::error_code error;
  if (!fs::exists(config, error)) return static_cast<bool>(error);
  const Result<Settings> settings = load_settings(config);
  return !settings || std::ranges::count(paths_used(*settings), folder, &UsedPath::path) > 0;
}

// Different databases may keep their data files in one folder, since each file has its database in its name.
bool shares_data(const fs::path& folder, const std::string& database, const fs::path& owner) {
  const std::string theirs = read_home(owner).value_or(std::nullopt).value_or(HomeRecord()).database;
  if (!database.empty()) return theirs.empty() || theirs == database;
  // A folder of release 0.1.0 does not say which database is its own.
  bool has_theirs = false;
  std::error_code error;
  for (fs::directory_iterator entry(folder, error), end; !error && entry != end; entry.increment(error)) {
    if (entry->path().extension() != ".db") continue;
    if (!entry->path().filename().native().starts_with("regrow-" + theirs)) return false;
    has_theirs = true;
  }
  return has_theirs;
}

}  // namespace

std::vector<UsedPath> paths_used(const Settings& settings, bool with_data) {
  std::vector<UsedPath> used{{"node.data_dir", settings.node.data_dir},
                             {"node.log_dir", settings.node.log_dir}};
  for (const std::string& spare : settings.node.spare_dirs) used.push_back({"node.spare_dirs", spare});
  used.insert(used.end(), {{"archiver.dir", settings.archiver.dir}, {"backup.dir", settings.backup.dir}});
  if (!settings.security.allow_list.empty())
    used.push_back({"security.allow_list", settings.security.allow_list});
  if (!with_data) std::erase_if(used, is_for_data);
  for (UsedPath& each : used) {
    std::error_code error;
    if (fs::path real = fs::weakly_canonical(each.path, error); !error) each.path = std::move(real);
  }
  return used;
}

bool lies_in(const fs::path& path, const fs::path& folder) {
  const fs::path way = path.lexically_relative(folder);
  return !way.empty() && *way.begin() != "..";
}

Status refuse_folders_of_another(const ClusterPaths& paths, const Settings& settings,
                                 const Provenance& provenance, Purpose purpose) {
  const bool has_log = !lacks_log(settings.node);
  const std::string& database = provenance.home.database;
  // A takeover with copied settings is meant to use the original's archiver and backupd.
  const bool only_nodes = purpose == Purpose::takeover && !has_log && database.empty();
  for (const UsedPath& ours : outside_folders(paths, settings)) {
    if (only_nodes && !ours.setting.starts_with("node.")) continue;
    const fs::path owner = noted_owner(ours.path);
    if (owner.empty() || is_same_file(owner.parent_path(), paths.folder()) || !still_uses(owner, ours.path))
      continue;
    if (is_for_data(ours) && (!has_log || !shares_data(ours.path, database, owner))) continue;
    return fail(Errc::wrong_identity,
                "{0} belongs to the cluster {1}, and {2} would use it too. Copy it, and name the copy with "
                "`regrow up "
                "{2} --set {3}=PATH`, or delete {1} if {2} is to replace it. Nothing is changed",
                ours.path.string(), location_of(owner), paths.location(), ours.setting);
  }
  return {};
}

void note_outside_folders(const Cluster& cluster) {
  const fs::path& config = cluster.paths.config();
  for (const UsedPath& ours : outside_folders(cluster.paths, cluster.settings)) {
    if (noted_owner(ours.path) != config)
      static_cast<void>(
          save_text(ours.path / kOwnerNote, fmt::format("{}{}\n", kOwnerComment, config.string())));
  }
}

}  // namespace regrow::cli
