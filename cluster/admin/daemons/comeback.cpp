#include "cluster/admin/daemons/comeback.hpp"

#include "cluster/admin/daemons/takeover.hpp"
#include "cluster/admin/folder/configuration.hpp"
#include "cluster/admin/folder/daemon_folders.hpp"
#include "cluster/terminal/console.hpp"
#include "common/base/text_file.hpp"
#include "common/config/setting_table.hpp"
#include "common/wire/access.hpp"
#include "common/wire/address.hpp"

namespace regrow::cli {
namespace fs = std::filesystem;
namespace {

constexpr std::string_view kUrlAssignment = "store.url=";

fs::path comeback_marker(const ClusterPaths& paths) { return paths.folder() / "comeback.begun"; }

bool is_same_place(std::string_view text, const BucketUrl& url) {
  const Result<BucketUrl> other = parse_bucket_url(text);
  return other && other->text() == url.text();
}

Status refuse_second_url(const BucketUrl& url, const std::vector<std::string>& assignments) {
  for (const std::string_view assignment : assignments) {
    if (assignment.starts_with(kUrlAssignment) &&
        !is_same_place(assignment.substr(kUrlAssignment.size()), url))
      return fail(Errc::invalid_argument, "--from sets store.url, so leave out --set store.url");
  }
  const std::string variable = variable_name("store.url");
  if (const char* value = std::getenv(variable.c_str()); value != nullptr && !is_same_place(value, url))
    return fail(Errc::invalid_argument, "the variable {} differs from --from; unset it", variable);
  return {};
}

// Only these kinds of file count. A daemon whose start was refused leaves others, which belong to no
// database.
bool holds_database(const fs::path& folder) {
  std::error_code error;
  for (fs::recursive_directory_iterator entry(folder, fs::directory_options::skip_permission_denied, error),
       end;
       !error && entry != end; entry.increment(error)) {
    const fs::path kind = entry->path().extension();
    if (kind == ".control" || kind == ".run" || kind == ".database" || kind == ".img") return true;
  }
  return false;
}

Status refuse_other_cluster(const ClusterPaths& paths, const Settings& settings, const BucketUrl& url) {
  const auto refuse = [&](std::string_view what) {
    return fail(Errc::invalid_argument, "{} {}; give --from a new folder. Nothing is changed",
                paths.location(), what);
  };
  if (paths.is_clone()) return refuse("is a clone");
  if (is_same_place(settings.store.url, url)) return {};
  // The last try may have had a mistyped URL.
  if (is_unfinished_comeback(paths) && lacks_log(settings.node)) return {};
  if (!settings.store.url.empty()) return refuse("is a cluster whose store.url is " + settings.store.url);
  if (paths.has_running_daemon() || !lacks_log(settings.node) || holds_database(settings.archiver.dir) ||
      holds_database(settings.backup.dir))
    return refuse("is a cluster that keeps its archive and backups in folders");
  return {};
}

// A folder that has lost its cluster.toml may still hold a database in the usual places.
Result<Settings> present_settings(const ClusterPaths& paths, const std::vector<std::string>& assignments) {
  if (paths.require_cluster()) {
    // An assignment may mend a file that does not load.
    REGROW_LET(settings, load_settings(paths.config()).or_else([&](const Error&) {
      return load_settings(paths.config(), assignments);
    }));
    return settings;
  }
  Settings settings;
  for (std::string* folder : {&settings.node.data_dir, &settings.node.spare_dirs.front(),
                              &settings.node.log_dir, &settings.archiver.dir, &settings.backup.dir})
    *folder = paths.folder() / *folder;
  return settings;
}

// An archiver that was running already, or a stranger at the cluster's address, may hold another database.
Status refuse_other_archiver(const Cluster& cluster) {
  const Settings& settings = cluster.settings;
  REGROW_LET(url, parse_bucket_url(settings.store.url));
  REGROW_LET(archives, client::archiver_status(settings.archiver.address, cluster.client_options()));
  if (archives.empty() || (archives.front().bucket && is_same_place(archives.front().bucket->url, url)))
    return {};
  return fail(Errc::wrong_identity,
              "the archiver at {} does not use {}; stop it, or set another archiver.address",
              short_address(settings.archiver.address), url.text());
}

}  // namespace

Result<BucketUrl> parse_comeback_url(const std::string& url, const std::vector<std::string>& assignments) {
  Result<BucketUrl> place = parse_bucket_url(url);
  if (!place) return with_context(place.error(), "--from");
  REGROW_TRY(refuse_second_url(*place, assignments));
  return place;
}

Result<Cluster> begin_comeback(const ClusterPaths& paths, const std::string& url,
                               std::vector<std::string> assignments,
                               std::optional<client::Duration> timeout) {
  const Result<BucketUrl> place = parse_comeback_url(url, assignments);
  REGROW_TRY(place);
  REGROW_LET(present, present_settings(paths, assignments));
  REGROW_TRY(refuse_other_cluster(paths, present, *place));

  const std::string begun_before = read_text_file(comeback_marker(paths));
  if (lacks_log(present.node)) REGROW_TRY(save_text(comeback_marker(paths), url + '\n'));
  if (!is_same_place(present.store.url, *place)) assignments.push_back(std::string(kUrlAssignment) + url);
  Result<Cluster> cluster = configure(paths, assignments, timeout, Purpose::comeback);
  if (!cluster && begun_before.empty()) note_comeback_finished(paths);
  return cluster;
}

Status refuse_unfinished_comeback(const ClusterPaths& paths) {
  if (!is_unfinished_comeback(paths)) return {};
  const Result<Settings> settings = load_settings(paths.config());
  if (settings && !lacks_log(settings->node)) return {};
  std::string url = read_text_file(comeback_marker(paths));
  std::erase(url, '\n');
  return fail(
      Errc::wrong_identity,
      "{0} has not come back from its bucket yet; run `regrow up {0} --from {1}` again, or delete {0} "
      "to begin a new database there",
      paths.location(), url);
}

bool is_unfinished_comeback(const ClusterPaths& paths) { return is_present(comeback_marker(paths)); }

void note_comeback_finished(const ClusterPaths& paths) { try_remove(comeback_marker(paths)); }

Result<std::string> describe_comeback(const Cluster& cluster) {
  REGROW_TRY(refuse_other_archiver(cluster));
  REGROW_LET(current, database_to_take_over(cluster));
  REGROW_LET(handover,
             client::preview_takeover(cluster.settings.archiver.address,
                                      {current.database, current.epoch + 1}, cluster.client_options()));
  return fmt::format(
      "database     {}, from {}\n"
      "log          up to LSN {}\n"
      "last commit  {}\n",
      format_database_id(current.database), cluster.settings.store.url, handover.lsn.value,
      handover.last_commit_us == 0 ? "none" : format_precise_time(handover.last_commit_us));
}

}  // namespace regrow::cli
