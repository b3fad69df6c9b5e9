#include "cluster/admin/history/clone_source.hpp"

#include <csignal>
#include <iomanip>
#include <sstream>

#include "cluster/admin/daemons/clone_start.hpp"
#include "cluster/admin/daemons/local_cluster.hpp"
#include "cluster/admin/history/clones.hpp"
#include "common/base/text_file.hpp"

namespace regrow::cli {
namespace fs = std::filesystem;
namespace {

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
  for (const std::string& file : allow_lists_named_in(clone.security.allow_list)) {
    const std::string old = as_in_allow_list(file);
    if (const std::size_t at = list.text.find(old); at != std::string::npos)
      list.text.replace(at, old.size(), as_in_allow_list(moved(file)));
  }
  return list.save(clone.security.allow_list);
}

}  // namespace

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
