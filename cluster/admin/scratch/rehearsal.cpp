#include "cluster/admin/scratch/rehearsal.hpp"

#include <array>

#include "cluster/admin/daemons/comeback.hpp"
#include "cluster/admin/daemons/local_cluster.hpp"
#include "cluster/admin/scratch/cleanup_guard.hpp"
#include "cluster/admin/scratch/scratch_folder.hpp"

namespace regrow::cli {
namespace {

// A cluster that still runs removes files, which a rehearsal may have listed a moment before.
constexpr int kRehearsalTries = 3;

// Only these settings are borrowed from DIR, since the others may name a real cluster's folders and
// addresses.
Result<std::vector<std::string>> settings_to_rehearse(const ClusterPaths& paths,
                                                      std::vector<std::string> assignments) {
  const bool has_file = paths.require_cluster().has_value();
  for (std::string& assignment : assignments) {
    // As in a real comeback, a relative path begins at DIR.
    for (const std::string_view start : {"store.key_file=", "store.previous_key_file="}) {
      if (!has_file && assignment.starts_with(start) && assignment.size() > start.size())
        assignment = std::string(start) +
                     (paths.folder() / assignment.substr(start.size())).lexically_normal().string();
    }
  }
  REGROW_LET(settings, load_settings(has_file ? paths.config().string() : "", assignments));
  const Settings::Store& store = settings.store;
  constexpr std::array kAddressingNames{"auto", "path", "virtual"};
  return std::vector<std::string>{
      fmt::format("store.addressing={}", kAddressingNames.at(static_cast<std::size_t>(store.addressing))),
      fmt::format("store.instance_role={}", store.instance_role),
      "store.key_file=" + store.key_file,
      "store.previous_key_file=" + store.previous_key_file,
      "node.database=" + settings.node.database,
      "node.buffer_pool=64MiB",
      "archiver.merge=false",
      "backup.roll_forward=false"};
}

// To list the tables, the node must rebuild pages from the backup and the log.
Result<std::string> come_back_in(const ClusterPaths& scratch, StartOptions options) {
  std::string description;
  options.before_takeover = [&](const Cluster& cluster) {
    return describe_comeback(cluster).map([&](const std::string& text) { description = text; });
  };
  REGROW_LET(cluster, start_cluster(scratch, options));
  REGROW_LET(node, cluster.connect());
  REGROW_LET(tables, node.list_tables());
  return fmt::format("{}opened       with {} table{}\n", description, tables.size(),
                     tables.size() == 1 ? "" : "s");
}

Result<std::string> rehearse_once(const StartOptions& options) {
  REGROW_LET(folder, make_scratch_folder("rehearsal", ""));
  REGROW_LET(guard, CleanupGuard::start(folder, {folder}));
  Result<std::string> description = come_back_in(ClusterPaths(folder + "/db"), options);
  REGROW_TRY(guard->clean_up());
  return description;
}

}  // namespace

Result<std::string> rehearse_comeback(const ClusterPaths& paths, const std::string& url,
                                      const std::vector<std::string>& assignments,
                                      std::optional<client::Duration> timeout) {
  REGROW_TRY(parse_comeback_url(url, assignments));
  REGROW_LET(settings, settings_to_rehearse(paths, assignments));
  const StartOptions options{.assignments = settings,
                             .timeout = timeout,
                             .takeover = Takeover::yes,
                             .await_protection = false,
                             .from = url,
                             .only_reads_bucket = true};
  for (int tries = 1;; ++tries) {
    Result<std::string> description = rehearse_once(options);
    if (description) return description;
    // The message names a log file in the temporary folder, which is gone by now.
    std::string& message = description.error().message;
    message = message.substr(0, message.find(" (its log is "));
    if (tries == kRehearsalTries || description.error().code == Errc::timeout)
      return with_context(description.error(), "the rehearsal failed, and has changed nothing");
  }
}

}  // namespace regrow::cli
