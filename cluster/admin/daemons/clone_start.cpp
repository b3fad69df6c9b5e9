#include "cluster/admin/daemons/clone_start.hpp"

#include <algorithm>
#include <thread>
#include "cluster/admin/folder/addresses.hpp"
#include "cluster/admin/folder/keys.hpp"
#include "cluster/client/deadline.hpp"
#include "common/base/text_file.hpp"
#include "common/wire/allow_list.hpp"
#include "common/wire/key_file.hpp"

namespace regrow::cli {
namespace fs = std::filesystem;
using namespace std::chrono_literals;
namespace {

// Daemons notice a change of their allow list within a second.
constexpr client::Duration kAllowListPatience = 3s;
constexpr client::Duration kAllowListPause = 50ms;

std::string key_name(DatabaseId clone) { return "clone-" + format_database_id(clone); }

// The path of the source's settings file, if the clone needs that folder and the source is no longer there.
// Otherwise empty.
std::string lost_source(const CloneRecord& record, const Settings& settings) {
  if (!record.source.empty() &&
      is_socket_of(ClusterPaths(record.source), Role::archiver, settings.archiver.address)) {
    const std::string there = served_database(record.source);
    const bool is_another =
        !there.empty() && !record.source_database.empty() && there != record.source_database;
    if (is_missing(record.source) || is_another) return record.source;
  }
  if (record.keyholder.empty() || !is_missing(record.keyholder)) return "";
  std::vector<std::string> needed = allow_lists_named_in(settings.security.allow_list);
  needed.push_back(settings.client.key_file);
  const auto has_left = [&](const std::string& file) {
    return lies_in(file, fs::path(record.keyholder).parent_path()) && is_missing(file);
  };
  return std::ranges::any_of(needed, has_left) ? record.keyholder : "";
}

}  // namespace

void forget_key(const Result<Cluster>& keyholder, DatabaseId clone) {
  if (keyholder) static_cast<void>(revoke_key(*keyholder, key_name(clone)));
}

Status fork_at_daemons(const Cluster& clone, const CloneRecord& record, bool is_temporary) {
  REGROW_LET(archives, client::archiver_status(clone.settings.archiver.address, clone.client_options()));
  const auto is_it = [&](const client::ArchiveStatus& each) {
    return each.identity.database == record.database;
  };
  if (std::ranges::any_of(archives, is_it)) return {};
  REGROW_LET(daemons, connect_to_daemons(clone));
  return daemons.fork(record.database, record.origin, is_temporary);
}

// Nothing says whether the allow list on this host is the one that the daemons read, so the key is tried.
Status admit_key(const Cluster& clone, const CloneRecord& record) {
  if (record.keyholder.empty()) return {};
  REGROW_LET(key, load_key_file(clone.settings.node.key_file));
  const Result<Cluster> keyholder = Cluster::open(ClusterPaths(record.keyholder));
  const Grant grant{key_name(record.database), KeyRole::node, {record.database}};
  const bool is_added = keyholder && allow_key(*keyholder, key.public_key, grant);

  client::Options as_node = clone.client_options();
  as_node.key_file = clone.settings.node.key_file;
  const client::Instant deadline = client::Clock::now() + (is_added ? kAllowListPatience : 0ms);
  std::string refusers;
  bool is_known = false;
  for (const Role role : {Role::archiver, Role::backupd}) {
    Status admitted = clone.probe(role, as_node);
    for (; !admitted && admitted.error().code == Errc::denied && client::Clock::now() < deadline;
         admitted = clone.probe(role, as_node)) {
      std::this_thread::sleep_for(kAllowListPause);
    }
    if (!admitted && admitted.error().code != Errc::denied) return admitted;
    if (!admitted) refusers += (refusers.empty() ? "" : " and ") + program_name(role);
    is_known = is_known || admitted.has_value();
  }
  if (refusers.empty()) return {};
  if (!is_known) forget_key(keyholder, record.database);
  return fail(
      Errc::denied,
      "the clone's node has a key of its own, which must be allowed. Run this for the cluster of {}, on "
      "each one's host:\n  regrow key allow {} {} --role node --database {}\nThen start the clone with "
      "`regrow up {}`",
      refusers, grant.name, key.public_key.text(), format_database_id(record.database),
      clone.paths.location());
}

Status prepare_clone(const Cluster& clone) {
  REGROW_LET(record, read_clone_record(clone.paths));
  REGROW_TRY(fork_at_daemons(clone, record, false));
  return admit_key(clone, record);
}

std::vector<std::string> allow_lists_named_in(const std::string& list) {
  std::vector<std::string> files;
  for (const auto& [key, condition] : parse_allow_list(load_text(list).value_or(""), list).conditions)
    files.push_back(condition.file);
  return files;
}

Status refuse_lost_source(const ClusterPaths& paths) {
  if (!paths.is_clone()) return {};
  const Result<CloneRecord> record = read_clone_record(paths);
  const Result<Settings> settings = Cluster::read_settings(paths);
  const std::string lost = record && settings ? lost_source(*record, *settings) : "";
  if (lost.empty()) return {};
  return fail(
      Errc::wrong_identity,
      "{0} is a clone of the cluster that was at {1}. If that has moved to NEWDIR, start it there, and run "
      "`regrow up {0} --source NEWDIR`. If it is gone, {2}",
      paths.location(), location_of(lost),
      record->keyholder.empty() ? "`--source none` starts the clone without protection"
                                : "put its keys/ back there, or delete the clone's folder");
}

}  // namespace regrow::cli
