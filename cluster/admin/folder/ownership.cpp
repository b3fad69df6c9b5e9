#include "cluster/admin/folder/ownership.hpp"

#include <unistd.h>
#include <algorithm>
#include "cluster/admin/folder/daemon_folders.hpp"
#include "common/base/text_file.hpp"

namespace regrow::cli {
namespace fs = std::filesystem;
namespace {

constexpr std::string_view kOwnerComment =
    "# `regrow up` keeps this file. It names the cluster that uses this folder.\n";

struct UsedPath {
  std::string_view setting;
  fs::path path;  // A real path: a copy has the same links as its original.

  bool is_for_data() const { return setting == "node.data_dir" || setting == "node.spare_dirs"; }
};

// The daemons' folders, and the allow list. Without `with_data` no data disk is touched, since one may hang.
std::vector<UsedPath> paths_used(const Settings& settings, bool with_data = true) {
  std::vector<UsedPath> used{{"node.data_dir", settings.node.data_dir},
                             {"node.log_dir", settings.node.log_dir}};
  for (const std::string& spare : settings.node.spare_dirs) used.push_back({"node.spare_dirs", spare});
  used.insert(used.end(), {{"archiver.dir", settings.archiver.dir}, {"backup.dir", settings.backup.dir}});
  if (!settings.security.allow_list.empty())
    used.push_back({"security.allow_list", settings.security.allow_list});
  if (!with_data) std::erase_if(used, std::mem_fn(&UsedPath::is_for_data));
  for (UsedPath& each : used) each.path = real_path(each.path);
  return used;
}

// Whether the path is a folder outside the cluster's own, for a daemon that the cluster starts.
bool takes_note(const ClusterPaths& paths, const Settings& settings, const UsedPath& used) {
  return !lies_in(used.path, paths.folder()) && used.setting != "security.allow_list" &&
         !(used.setting == "archiver.dir" && paths.is_external(Role::archiver, settings.archiver.address)) &&
         !(used.setting == "backup.dir" && paths.is_external(Role::backupd, settings.backup.address));
}

// The settings file that the folder's note names. Empty if there is no note.
fs::path noted_owner(const fs::path& folder) {
  const std::string text = read_text_file(folder / kOwnerNote);
  if (!text.starts_with(kOwnerComment) || text.size() == kOwnerComment.size()) return {};
  return text.substr(kOwnerComment.size(), text.size() - kOwnerComment.size() - 1);
}

// Whether the cluster of these settings uses the path, or a folder around it. Settings that cannot be read,
// such as another user's, count as using it.
bool is_used_by(const fs::path& config, const fs::path& path) {
  const Result<Settings> settings = load_settings(config);
  const auto holds_it = [&](const UsedPath& theirs) { return lies_in(path, theirs.path); };
  return !settings || std::ranges::any_of(paths_used(*settings), holds_it);
}

// Different databases may keep their data files in one folder, since each file has its database in its name.
bool shares_data(const fs::path& folder, const std::string& database, const fs::path& owner) {
  const std::string theirs = served_database(owner);
  if (!database.empty()) return theirs.empty() || theirs == database;
  // A folder of release 0.1.0 does not say which database is its own, so the files there must tell.
  std::vector<fs::path> files = entries_of(folder);
  std::erase_if(files, [](const fs::path& file) { return file.extension() != ".db"; });
  const auto is_theirs = [&](const fs::path& file) {
    return file.filename().native().starts_with("regrow-" + theirs);
  };
  return !files.empty() && std::ranges::all_of(files, is_theirs);
}

bool has_original(const Provenance& provenance) {
  return provenance.kind != Provenance::moved && !provenance.original_config.empty();
}

// The settings file of another cluster that uses the path, or empty.
fs::path other_owner(const ClusterPaths& paths, const Settings& settings, const Provenance& provenance,
                     Purpose purpose, const UsedPath& ours) {
  // A takeover with copied settings is meant to use the original's archiver and backupd.
  const bool may_be_borrowed = purpose == Purpose::takeover && !ours.setting.starts_with("node.");
  if (has_original(provenance) && !(may_be_borrowed && provenance.kind == Provenance::settings_copied) &&
      !lies_in(ours.path, paths.folder()) && is_used_by(provenance.original_config, ours.path))
    return provenance.original_config;

  const fs::path owner = takes_note(paths, settings, ours) ? noted_owner(ours.path) : fs::path();
  if (owner.empty() || is_same_file(owner.parent_path(), paths.folder()) || is_missing(owner) ||
      !is_used_by(owner, ours.path))
    return {};
  const std::string& database = provenance.home.database;
  const bool has_log = !lacks_log(settings.node);
  if (ours.is_for_data()) return has_log && shares_data(ours.path, database, owner) ? owner : fs::path();
  return may_be_borrowed && !has_log && database.empty() ? fs::path() : owner;
}

// Each start of a daemon claims the bucket anew. That fences any other cluster there, which the user
// has asked for only with --from.
bool would_claim_bucket(const Settings& settings, Purpose purpose) {
  return purpose != Purpose::comeback && !settings.store.url.empty() &&
         (has_used_bucket(settings, Role::archiver).value_or(true) ||
          has_used_bucket(settings, Role::backupd).value_or(true));
}

}  // namespace

Status refuse_sharing(const ClusterPaths& paths, const Settings& settings, const Provenance& provenance,
                      Purpose purpose) {
  if (has_original(provenance) && (paths.is_clone() || (provenance.kind == Provenance::copied &&
                                                        would_claim_bucket(settings, purpose)))) {
    return fail(
        Errc::wrong_identity,
        "{0} is a copy of {1}, and both would use {2}. Make a clone instead, with `regrow -c {1} clone "
        "NEWDIR`, or delete {1} if the copy is to replace it. Nothing is changed",
        paths.location(), provenance.original(),
        paths.is_clone() ? "one archive" : "the bucket " + settings.store.url);
  }
  // A folder that has served in its place cannot have become a copy since, so its data disks are left alone.
  for (const UsedPath& ours : paths_used(settings, has_original(provenance) || !has_served_here(paths))) {
    const fs::path owner = other_owner(paths, settings, provenance, purpose, ours);
    if (owner.empty()) continue;
    return fail(Errc::wrong_identity,
                "{0} belongs to the cluster {1}, and {2} would use it too. Copy it, and name the copy with "
                "`regrow up {2} --set {3}=PATH`, or delete {1} if {2} is to replace it. Nothing is changed",
                ours.path.string(), location_of(owner), paths.location(), ours.setting);
  }
  if (!is_from_other_host(provenance.home) || !would_claim_bucket(settings, purpose)) return {};
  return fail(
      Errc::wrong_identity,
      "{0} last ran on another host, and its start would fence a cluster that still uses {1} there. If this "
      "folder is to replace that cluster, run `regrow up {0} --from {1}`; for a second cluster, make a "
      "clone. Nothing is changed",
      paths.location(), settings.store.url);
}

void note_outside_folders(const Cluster& cluster) {
  const fs::path& config = cluster.paths.config();
  const std::string text = fmt::format("{}{}\n", kOwnerComment, config.string());
  for (const UsedPath& ours : paths_used(cluster.settings, !has_served_here(cluster.paths))) {
    if (takes_note(cluster.paths, cluster.settings, ours) && noted_owner(ours.path) != config)
      static_cast<void>(save_text(ours.path / kOwnerNote, text));
  }
}

Status refuse_other_user(const ClusterPaths& paths, const Settings& settings) {
  // An administrator may have written the settings for the user who runs the cluster.
  if (::geteuid() == 0) REGROW_TRY(check_owner(paths.config()));
  REGROW_TRY(check_owner(home_file(paths.config())));
  for (const std::string& folder : {settings.node.log_dir, settings.archiver.dir, settings.backup.dir})
    REGROW_TRY(check_owner(paths.folder() / folder));
  return {};
}

}  // namespace regrow::cli
