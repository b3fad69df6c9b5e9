#include "cluster/admin/folder/provenance.hpp"

#include <sys/stat.h>

#include <algorithm>

#include "cluster/admin/folder/addresses.hpp"
#include "cluster/admin/folder/clone_folder.hpp"
#include "common/format/checksum.hpp"
#include "common/wire/access.hpp"

namespace regrow::cli {
namespace fs = std::filesystem;
namespace {

// A clone that release 0.1.0 made has no home record, but its clone.origin names its folder.
Result<std::optional<HomeRecord>> last_home(const ClusterPaths& paths) {
  REGROW_LET(home, read_home(paths.config()));
  const Result<CloneRecord> clone = read_clone_record(paths);
  if (home || !clone || clone->folder.empty()) return home;
  return HomeRecord{format_database_id(clone->database), clone->folder};
}

// Whether the cluster of these settings is still there, with this database. A folder that cannot be read,
// such as another user's, counts as holding the database.
bool still_holds(const fs::path& config, const std::string& database) {
  const Result<std::optional<HomeRecord>> theirs = last_home(ClusterPaths(config));
  if (!theirs) return true;
  const std::optional<HomeRecord>& record = *theirs;
  return record && (database.empty() || record->database.empty() || record->database == database);
}

// A hash, because /etc/machine-id is meant to stay on its host. Empty without that file, as in many
// containers.
std::string machine_id() {
  const std::string id = read_text_file("/etc/machine-id");
  return id.empty() ? "" : fmt::format("{:016x}", checksum(id, 0));
}

std::string inode_of(const fs::path& folder) {
  struct stat facts {};
  return ::stat(folder.c_str(), &facts) == 0 ? std::to_string(facts.st_ino) : "";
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
  // The node's socket is not this folder's. Either the settings were copied from the folder around that
  // socket, or the user chose the path. They count as copied only if a cluster is still there, or if they
  // have never been started and that folder is this one or is gone.
  const std::optional<fs::path> beside = settings_beside_socket(address);
  if (beside && is_present(*beside) && still_holds(*beside, "")) provenance.original_config = *beside;
  if (!provenance.original_config.empty() || is_short_socket_of_another(paths, address) ||
      (beside && !home && (beside->parent_path() == paths.folder() || !is_present(beside->parent_path()))))
    provenance.kind = Provenance::settings_copied;
  return provenance;
}

HomeRecord serving_home(const ClusterPaths& paths, const std::string& database) {
  return {database, paths.folder(), machine_id(), inode_of(paths.folder())};
}

bool is_from_other_host(const HomeRecord& home) {
  const std::string here = machine_id();
  return !home.machine.empty() && !here.empty() && home.machine != here;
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
    // A process that is exiting has lost its arguments.
    const std::vector<std::string> words = daemon->arguments();
    if (words.empty() || std::ranges::count(words, old_config) > 0) daemon->wait(std::chrono::seconds(5));
  }
}

}  // namespace regrow::cli
