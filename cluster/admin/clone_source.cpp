#include "cluster/admin/clone_source.hpp"

#include <algorithm>
#include <csignal>
#include <iomanip>
#include <sstream>

#include "cluster/admin/addresses.hpp"
#include "cluster/admin/clones.hpp"
#include "cluster/admin/configuration.hpp"
#include "cluster/admin/local_cluster.hpp"
#include "cluster/admin/outside_folders.hpp"
#include "common/base/text_file.hpp"
#include "common/wire/allow_list.hpp"

namespace regrow::cli {
namespace fs = std::filesystem;
namespace {

bool is_missing(const fs::path& file) {
  std::error_code error;
  return !fs::exists(file, error) && !error;
}

// The allow lists on which the clone's own depends.
std::vector<std::string> lists_named_in(const std::string& list) {
  std::vector<std::string> files;
  for (const auto& [key, condition] : parse_allow_list(load_text(list).value_or(""), list).conditions)
    files.push_back(condition.file);
  return files;
}

// The settings file that the clone's source has left, or empty.
std::string lost_source(const CloneRecord& record, const Settings& settings) {
  if (!record.source.empty() &&
      is_socket_of(ClusterPaths(record.source), Role::archiver, settings.archiver.address)) {
    const std::string there = read_home(record.source).value_or(std::nullopt).value_or(HomeRecord()).database;
    const bool is_another =
        !there.empty() && !record.source_database.empty() && there != record.source_database;
    if (is_missing(record.source) || is_another) return record.source;
  }
  if (record.keyholder.empty() || !is_missing(record.keyholder)) return "";
  std::vector<std::string> needed = lists_named_in(settings.security.allow_list);
  needed.push_back(settings.client.key_file);
  const auto has_left = [&](const std::string& file) {
    return lies_in(file, fs::path(record.keyholder).parent_path()) && is_missing(file);
  };
  return std::ranges::any_of(needed, has_left) ? record.keyholder : "";
}

std::string as_in_allow_list(const std::string& file) {
  std::ostringstream text;
  text << std::quoted(file);
  return text.str();
}

// Rewrites the clone's allow list, and adds the assignment for the user's key.
Status follow_keys(const Settings& clone, const fs::path& from, const fs::path& to,
                   std::vector<std::string>& assignments) {
  const auto moved = [&](const fs::path& file) -> std::string {
    return lies_in(file, from) ? to / file.lexically_relative(from) : file;
  };
  if (const std::string key = moved(clone.client.key_file); key != clone.client.key_file)
    assignments.push_back("client.key_file=" + key);
  REGROW_LET(list, TextFile::read(clone.security.allow_list));
  for (const std::string& file : lists_named_in(clone.security.allow_list)) {
    const std::string old = as_in_allow_list(file);
    if (const std::size_t at = list.text.find(old); at != std::string::npos)
      list.text.replace(at, old.size(), as_in_allow_list(moved(file)));
  }
  return list.save(clone.security.allow_list);
}

}  // namespace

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

Status follow_source(const ClusterPaths& paths, const std::string& source,
                     std::optional<client::Duration> timeout) {
  REGROW_LET(record, read_clone_record(paths));
  if (source == "none") {
    record.source.clear();
    return save_clone_record(paths, record);
  }
  REGROW_LET(settings, Cluster::read_settings(paths));
  REGROW_LET(found, Cluster::open(ClusterPaths(source), timeout));
  const Result<std::map<DatabaseId, CloneFacts>> clones = find_clones(found);
  if (!clones) return Failure(found.with_advice(clones.error()));
  if (!clones->contains(record.database)) {
    return fail(Errc::wrong_identity,
                "{} is no clone of {}; see `regrow -c {} clone list`. Nothing is changed", paths.location(),
                source, source);
  }
  REGROW_TRY(stop_cluster(paths, SIGTERM, timeout));
  const auto lock = lock_cluster(paths);
  REGROW_TRY(lock);
  const fs::path old_keyholder = record.keyholder;
  REGROW_TRY(name_source(found, record));
  std::vector<std::string> assignments{"archiver.address=" + found.settings.archiver.address,
                                       "backup.address=" + found.settings.backup.address};
  if (!old_keyholder.empty() && !record.keyholder.empty())
    REGROW_TRY(follow_keys(settings, old_keyholder.parent_path(), fs::path(record.keyholder).parent_path(),
                           assignments));
  REGROW_TRY(save_settings(paths.config(), assignments));
  // Last, so that a second try after a crash still knows the old place.
  return save_clone_record(paths, record);
}

}  // namespace regrow::cli
