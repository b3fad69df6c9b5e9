#include "cluster/admin/folder/provenance.hpp"

#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>

#include "cluster/admin/folder/addresses.hpp"
#include "cluster/admin/folder/clone_folder.hpp"
#include "cluster/admin/folder/daemon_folders.hpp"
#include "cluster/admin/folder/ownership.hpp"
#include "common/format/checksum.hpp"
#include "common/wire/access.hpp"

namespace regrow::cli {
namespace fs = std::filesystem;
namespace {

// A clone of release 0.1.0 has only its own record of its place.
Result<std::optional<HomeRecord>> last_home(const ClusterPaths& paths) {
  REGROW_LET(home, read_home(paths.config()));
  const Result<CloneRecord> clone = read_clone_record(paths);
  if (home || !clone || clone->folder.empty()) return home;
  return HomeRecord{format_database_id(clone->database), clone->folder};
}

// A folder that cannot be read, such as another user's, counts as holding it.
bool still_holds(const fs::path& config, const std::string& database) {
  const Result<std::optional<HomeRecord>> theirs = last_home(ClusterPaths(config));
  if (!theirs) return true;
  const std::optional<HomeRecord>& record = *theirs;
  return record && (database.empty() || record->database.empty() || record->database == database);
}

// Empty on a host that has none, as in many containers. The id itself is meant to stay on its host.
std::string machine_id() {
  const std::string id = read_text_file("/etc/machine-id");
  return id.empty() ? "" : fmt::format("{:016x}", checksum(id, 0));
}

std::string inode_of(const fs::path& folder) {
  struct stat facts {};
  return ::stat(folder.c_str(), &facts) == 0 ? std::to_string(facts.st_ino) : "";
}

// Each start of a daemon claims the bucket anew. With --from, the user has asked for that.
bool would_claim_bucket(const Settings& settings, Purpose purpose) {
  return purpose != Purpose::comeback && !settings.store.url.empty() &&
         (has_used_bucket(settings, Role::archiver) || has_used_bucket(settings, Role::backupd));
}

}  // namespace

std::string location_of(const fs::path& config) {
  return config.filename() == "cluster.toml" ? config.parent_path() : config;
}

Result<Provenance> find_provenance(const ClusterPaths& paths, const Settings& settings) {
  REGROW_LET(home, last_home(paths));
  if (home && !is_same_file(home->folder, paths.folder())) {
    const fs::path original = home->folder / paths.config().filename();
    return Provenance{still_holds(original, home->database) ? Provenance::copied : Provenance::moved,
                      original, *home};
  }
  Provenance provenance{.home = home.value_or(HomeRecord())};
  const std::string& address = settings.node.address;
  if (is_socket_of(paths, Role::node, address)) return provenance;
  // A user may have given the socket such a name too. It is another cluster's only if that cluster is there,
  // or if these settings have never been started and not even the folder around the sockets is there.
  const std::optional<fs::path> beside = settings_beside_socket(address);
  std::error_code ignored;
  if (beside && fs::exists(*beside, ignored) && still_holds(*beside, ""))
    provenance.original_config = *beside;
  if (!provenance.original_config.empty() || is_short_socket_of_another(paths, address) ||
      (beside && !home &&
       (beside->parent_path() == paths.folder() || !fs::exists(beside->parent_path(), ignored))))
    provenance.kind = Provenance::settings_copied;
  return provenance;
}

Status refuse_sharing(const ClusterPaths& copy, const Settings& settings, const Provenance& provenance,
                      Purpose purpose) {
  if (provenance.kind == Provenance::moved || provenance.original_config.empty()) return {};
  const auto refuse = [&](const std::string& shared, const std::string& way_out) {
    return fail(
        Errc::wrong_identity,
        "{0} is a copy of {1}, and both would use {2}. {3}, or delete {1} if the copy is to replace it. "
        "Nothing is changed",
        copy.location(), provenance.original(), shared, way_out);
  };
  const std::string make_clone =
      fmt::format("Make a clone instead, with `regrow -c {} clone NEWDIR`", provenance.original());
  if (copy.is_clone()) return refuse("one archive", make_clone);
  if (provenance.kind == Provenance::copied && would_claim_bucket(settings, purpose))
    return refuse("the bucket " + settings.store.url, make_clone);

  const Result<Settings> theirs = load_settings(provenance.original_config);
  const std::vector<UsedPath> their_paths = theirs ? paths_used(*theirs) : std::vector<UsedPath>();
  // A takeover with copied settings is meant to use the original's archiver and backupd.
  const bool only_nodes = provenance.kind == Provenance::settings_copied && purpose == Purpose::takeover;
  for (const UsedPath& ours : paths_used(settings)) {
    if (only_nodes && !ours.setting.starts_with("node.")) continue;
    const auto is_it = [&](const UsedPath& each) { return lies_in(ours.path, each.path); };
    if (lies_in(ours.path, copy.folder()) || (theirs && std::ranges::none_of(their_paths, is_it))) continue;
    return refuse(ours.path, fmt::format("Copy that too, and name the copy with `regrow up {} --set {}=PATH`",
                                         copy.location(), ours.setting));
  }
  return {};
}

Status refuse_bucket_of_other_host(const ClusterPaths& paths, const Settings& settings,
                                   const Provenance& provenance, Purpose purpose) {
  const std::string here = machine_id();
  if (provenance.home.machine.empty() || here.empty() || provenance.home.machine == here ||
      !would_claim_bucket(settings, purpose))
    return {};
  return fail(
      Errc::wrong_identity,
      "{0} last ran on another host, and its start would fence a cluster that still uses {1} there. If this "
      "folder is to replace that cluster, run `regrow up {0} --from {1}`; for a second cluster, make a "
      "clone. Nothing is changed",
      paths.location(), settings.store.url);
}

HomeRecord serving_home(const ClusterPaths& paths, const std::string& database) {
  return {database, paths.folder(), machine_id(), inode_of(paths.folder())};
}

bool has_served_here(const ClusterPaths& paths) {
  const std::optional<HomeRecord> home = read_home(paths.config()).value_or(std::nullopt);
  return home && *home == serving_home(paths, home->database);
}

void await_daemons_of_old_place(const ClusterPaths& paths, const Provenance& provenance) {
  if (provenance.kind != Provenance::moved) return;
  const std::string old_config = provenance.original_config;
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
  REGROW_TRY(check_owner(home_file(paths.config())));
  for (const std::string& folder : {settings.node.log_dir, settings.archiver.dir, settings.backup.dir})
    REGROW_TRY(check_owner(paths.folder() / folder));
  return {};
}

}  // namespace regrow::cli
