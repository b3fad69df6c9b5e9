#include "cluster/admin/folder/configuration.hpp"

#include <algorithm>

#include "cluster/admin/folder/addresses.hpp"
#include "cluster/admin/folder/daemon_folders.hpp"
#include "cluster/admin/folder/free_ports.hpp"
#include "cluster/admin/folder/standby_files.hpp"
#include "cluster/terminal/console.hpp"
#include "common/base/text_file.hpp"
#include "common/config/home.hpp"
#include "common/config/settings_tracker.hpp"
#include "common/wire/address.hpp"

namespace regrow::cli {
namespace fs = std::filesystem;
namespace {

using Assignments = std::vector<std::string>;

std::string_view key_of(std::string_view assignment) {
  return assignment.substr(0, assignment.find_first_of("= "));
}

std::optional<std::string> new_address(const Assignments& assignments, Role role) {
  return assigned_value(assignments, address_setting(role));
}

std::vector<Role> readers_of(std::string_view key) {
  std::vector<Role> readers(kRoles.begin(), kRoles.end());
  std::erase_if(readers, [key](Role role) { return !is_read_by(key, section_of(role)); });
  return readers;
}

bool has_running_reader(const ClusterPaths& paths, std::string_view key) {
  const std::vector<Role> readers = readers_of(key);
  return std::ranges::any_of(readers, [&](Role role) { return paths.has_running(role); });
}

std::string saved_for_later(const ClusterPaths& paths, std::string_view key) {
  std::string readers;
  for (const Role role : readers_of(key)) readers += (readers.empty() ? "" : " and ") + program_name(role);
  return fmt::format(
      "{0} is saved, and takes effect at the next start of {1}: `regrow down {2}`, then `regrow up {2}`", key,
      readers, paths.location());
}

Status probe_at(const ClusterPaths& paths, const Settings& settings, Role role, const std::string& address) {
  REGROW_LET(parsed, parse_address(address));
  if (refuses_connections(parsed)) return fail(Errc::unavailable, "nothing listens at {}", address);
  Cluster there{paths, settings};
  (role == Role::archiver ? there.settings.archiver.address : there.settings.backup.address) = address;
  return there.probe(role, there.probe_options());
}

Status mark_external(const ClusterPaths& paths, Role role, const std::string& address) {
  std::error_code ignored;
  fs::create_directories(paths.run_folder(), ignored);
  return save_text(paths.external_file(role), address);
}

// A daemon may answer at the cluster's address without being one of the cluster's processes. It is adopted
// only if the user has just named that address, or if the cluster has no files for a daemon of its own.
// Otherwise it is a stranger that took the port while it was free.
Status adopt_external_daemons(const ClusterPaths& paths, const Settings& settings, const Assignments& given,
                              bool only_named) {
  for (const Role role : {Role::archiver, Role::backupd}) {
    const std::optional<std::string> named = new_address(given, role);
    if (only_named && !named) continue;
    const std::string address = named.value_or(address_of(settings, role));
    const std::string& folder = store_folder(settings, role);
    if (address.empty() || paths.is_external(role, address) || !(named || is_empty_folder(folder))) continue;
    if (!paths.find_daemon(role) && probe_at(paths, settings, role, address))
      REGROW_TRY(mark_external(paths, role, address));
  }
  return {};
}

// Copied settings with TCP addresses look like a cluster that has lost its log. The usual advice for that is
// a takeover, which here would fence the running node that the settings name.
Status refuse_settings_of_running_cluster(const Cluster& cluster) {
  const ClusterPaths& paths = cluster.paths;
  const Settings& settings = cluster.settings;
  if (paths.is_clone() || !lacks_log(settings.node) || paths.has_running_daemon() || !cluster.ask_node() ||
      !probe_at(paths, settings, Role::archiver, settings.archiver.address))
    return {};
  return fail(
      Errc::wrong_identity,
      "a node answers at {0}, the address in {1}, so these are the settings of a cluster that runs already. "
      "`regrow -c {2}` works on that cluster as it is; for a new one, give `regrow up` an empty folder. "
      "Nothing is changed",
      short_address(settings.node.address), paths.config().string(), paths.location());
}

// backupd rolls forward from the archiver and trims it, so it must hear of a new address. An external backupd
// belongs to another cluster, and keeps that cluster's archiver.
void redirect_backupd(const ClusterPaths& paths, const std::string& archiver) {
  const Result<Cluster> cluster = Cluster::open(paths);
  if (!cluster || paths.is_external(Role::backupd, cluster->settings.backup.address)) return;
  const Status taken = connect_to_daemons(*cluster).and_then(
      [&](client::BackupClient daemons) { return daemons.set_archiver(archiver); });
  if (!taken) note("backupd takes archiver.address only at its next start: {}", taken.error().message);
}

}  // namespace

bool applies_online(std::string_view assignment) {
  const std::string_view key = key_of(assignment);
  return key == "node.durability" || key == address_setting(Role::archiver) ||
         key == address_setting(Role::backupd);
}

Result<Cluster> configure(const ClusterPaths& paths, const Assignments& given,
                          std::optional<client::Duration> timeout, Purpose purpose) {
  Settings old_settings;
  if (paths.require_cluster()) {
    // An assignment may mend a file that does not load.
    if (!load_settings(paths.config())) REGROW_TRY(save_settings(paths.config(), given));
    REGROW_LET(existing, Cluster::read_settings(paths));
    old_settings = existing;
  }
  REGROW_LET(provenance, find_provenance(paths, old_settings));
  if (paths.require_cluster()) {
    REGROW_LET(wanted, load_settings(paths.config(), given));
    REGROW_TRY(refuse_sharing(paths, wanted, provenance, purpose));
    if (provenance.kind == Provenance::in_place && provenance.home.database.empty() &&
        purpose == Purpose::start)
      REGROW_TRY(refuse_settings_of_running_cluster({paths, wanted}));
    await_daemons_of_old_place(paths, provenance);
  }
  // The daemons that answer at a copy's addresses are its original's.
  const bool is_copy = provenance.kind == Provenance::copied ||
                       (provenance.kind == Provenance::settings_copied && purpose != Purpose::takeover);
  REGROW_TRY(adopt_external_daemons(paths, old_settings, given, is_copy));
  REGROW_LET(assignments, assign_addresses(paths, old_settings, given, provenance));
  assignments.insert(assignments.end(), given.begin(), given.end());
  const std::string old_text = read_text_file(paths.config());
  if (!assignments.empty()) REGROW_TRY(save_settings(paths.config(), assignments));
  REGROW_TRY(readdress_standbys(paths, is_copy));
  // The home record is saved after the settings, so that a copy never counts as at home with its original's
  // addresses.
  REGROW_TRY(
      save_home(paths.config(), {provenance.home.database, paths.folder(), provenance.home.machine,
                                 provenance.kind == Provenance::in_place ? provenance.home.inode : ""}));
  if (provenance.kind == Provenance::copied)
    note("{} is a copy of {}, and is now a cluster of its own", paths.location(), provenance.original());

  if (read_text_file(paths.config()) != old_text) {
    for (const std::string& assignment : given) {
      const std::string_view key = key_of(assignment);
      if (has_running_reader(paths, key)) note("{}", saved_for_later(paths, key));
    }
  }
  return Cluster::open(paths, timeout);
}

Result<std::string> change_settings(const Cluster& cluster, const Assignments& assignments) {
  const ClusterPaths& paths = cluster.paths;
  const auto lock = lock_cluster(paths);
  REGROW_TRY(lock);
  const bool node_is_up = paths.has_running(Role::node) || cluster.probe(Role::node, cluster.probe_options());

  std::vector<Role> external;
  for (const Role role : kRoles) {
    const std::optional<std::string> address = new_address(assignments, role);
    if (!address || *address == address_of(cluster.settings, role)) continue;
    if (role == Role::node) {
      if (!node_is_up) continue;
      return fail(Errc::invalid_argument, "node.address cannot change online; run `regrow down` first");
    }
    // A mistyped address would end the database's protection.
    const Status answers = probe_at(paths, cluster.settings, role, *address);
    if (answers) external.push_back(role);
    if (!answers && (node_is_up || paths.find_daemon(role))) {
      return fail(answers.error().code, "{}; start {} there first. Nothing is changed",
                  answers.error().message, program_name(role));
    }
  }
  REGROW_TRY(save_settings(paths.config(), assignments));
  for (const Role role : external) REGROW_TRY(mark_external(paths, role, *new_address(assignments, role)));

  if (const auto archiver = new_address(assignments, Role::archiver);
      archiver && (node_is_up || paths.find_daemon(Role::backupd))) {
    redirect_backupd(paths, *archiver);
  }

  std::string report;
  for (const std::string& assignment : assignments) {
    const std::string_view key = key_of(assignment);
    if (node_is_up && applies_online(assignment)) {
      const Status changed =
          cluster.connect().and_then([&](client::Client node) { return node.change_setting(assignment); });
      if (!changed) {
        return with_context(changed.error(),
                            fmt::format("all is saved, but the running node has not taken {}", key));
      }
      report += fmt::format("{} is saved, and in effect\n", key);
    } else if (has_running_reader(paths, key)) {
      report += saved_for_later(paths, key) + '\n';
    } else {
      report += fmt::format("{} is saved\n", key);
    }
  }
  return report;
}

}  // namespace regrow::cli
