#include "cluster/cli/whence.hpp"

#include <unistd.h>

#include <algorithm>

#include "cluster/cli/addresses.hpp"
#include "cluster/cli/clone_folder.hpp"
#include "cluster/cli/comeback.hpp"
#include "common/access.hpp"
#include "common/home.hpp"

namespace regrow::cli {
namespace fs = std::filesystem;
namespace {

struct UsedPath {
  std::string_view setting;
  fs::path path;  // Without links, which a copy has as its original does.
};

std::vector<UsedPath> paths_used(const Settings& settings, bool only_nodes) {
  std::vector<UsedPath> used{{"node.data_dir", settings.node.data_dir},
                             {"node.log_dir", settings.node.log_dir}};
  for (const std::string& spare : settings.node.spare_dirs) used.push_back({"node.spare_dirs", spare});
  if (!only_nodes) {
    used.insert(used.end(), {{"archiver.dir", settings.archiver.dir}, {"backup.dir", settings.backup.dir}});
    if (!settings.security.allow_list.empty())
      used.push_back({"security.allow_list", settings.security.allow_list});
  }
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

// A clone of release 0.1.0 has only its own record of its place.
Result<std::optional<HomeRecord>> last_home(const ClusterPaths& paths) {
  REGROW_LET(home, read_home(paths.folder()));
  const Result<CloneRecord> clone = read_clone_record(paths);
  if (home || !clone || clone->folder.empty()) return home;
  return HomeRecord{format_database_id(clone->database), clone->folder};
}

// A folder that cannot be read, such as another user's, counts as holding it.
bool still_holds(const fs::path& folder, const std::string& database) {
  const Result<std::optional<HomeRecord>> theirs = last_home(ClusterPaths(folder));
  if (!theirs) return true;
  const std::optional<HomeRecord>& record = *theirs;
  return record && (database.empty() || record->database.empty() || record->database == database);
}

}  // namespace

Result<Whence> find_whence(const ClusterPaths& paths, const Settings& settings) {
  REGROW_LET(home, last_home(paths));
  if (home) {
    if (is_same_file(home->folder, paths.folder())) return Whence{.database = home->database};
    return Whence{still_holds(home->folder, home->database) ? Whence::copied : Whence::moved, home->folder,
                  home->database};
  }
  const std::optional<fs::path> sockets = foreign_socket_folder(paths, settings.node.address);
  if (!sockets) return Whence{};
  const fs::path beside = sockets->parent_path();
  return Whence{Whence::settings_copied, still_holds(beside, "") ? beside : fs::path()};
}

Status refuse_sharing(const ClusterPaths& copy, const Settings& settings, const Whence& whence,
                      Purpose purpose) {
  if (whence.kind == Whence::moved || whence.original.empty()) return {};
  const auto refuse = [&](const std::string& shared, const std::string& way_out) {
    return fail(
        Errc::wrong_identity,
        "{0} is a copy of {1}, and both would use {2}. {3}, or delete {1} if the copy is to replace it. "
        "Nothing is changed",
        copy.location(), whence.original.string(), shared, way_out);
  };
  const std::string make_clone =
      fmt::format("Make a clone instead, with `regrow -c {} clone NEWDIR`", whence.original.string());
  if (copy.is_clone()) return refuse("one archive", make_clone);
  if (purpose != Purpose::comeback && !settings.store.url.empty() && whence.kind == Whence::copied &&
      (has_used_bucket(settings, Role::archiver) || has_used_bucket(settings, Role::backupd)))
    return refuse("the bucket " + settings.store.url, make_clone);

  const Result<Settings> theirs = load_settings(ClusterPaths(whence.original).config());
  const std::vector<UsedPath> their_paths = theirs ? paths_used(*theirs, false) : std::vector<UsedPath>();
  // A takeover with copied settings is meant to use the original's archiver and backupd.
  const bool only_nodes = whence.kind == Whence::settings_copied && purpose == Purpose::takeover;
  for (const UsedPath& ours : paths_used(settings, only_nodes)) {
    const auto is_it = [&](const UsedPath& each) { return lies_in(ours.path, each.path); };
    if (lies_in(ours.path, copy.folder()) || (theirs && std::ranges::none_of(their_paths, is_it))) continue;
    return refuse(ours.path, fmt::format("Copy that too, and name the copy with `regrow up {} --set {}=PATH`",
                                         copy.location(), ours.setting));
  }
  return {};
}

void await_daemons_of_old_place(const ClusterPaths& paths, const Whence& whence) {
  if (whence.kind != Whence::moved) return;
  const std::string old_config = whence.original / paths.config().filename();
  for (const Role role : kRoles) {
    std::optional<Process> daemon = Process::find(std::atoi(read_text_file(paths.pid_file(role)).c_str()));
    if (!daemon || daemon->name() != program_name(role)) continue;
    // One that is exiting has lost its arguments.
    const std::vector<std::string> words = daemon->arguments();
    if (words.empty() || std::ranges::count(words, old_config) > 0) daemon->wait(std::chrono::seconds(5));
  }
}

Status refuse_other_user(const ClusterPaths& paths, const Settings& settings) {
  // An administrator may have written the settings for the user who runs the cluster.
  if (::geteuid() == 0) REGROW_TRY(check_owner(paths.config()));
  REGROW_TRY(check_owner(home_file(paths.folder())));
  for (const std::string& folder : {settings.node.log_dir, settings.archiver.dir, settings.backup.dir})
    REGROW_TRY(check_owner(paths.folder() / folder));
  return {};
}

}  // namespace regrow::cli
