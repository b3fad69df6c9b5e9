#include "cluster/admin/daemons/upload_wait.hpp"

#include <algorithm>
#include <map>
#include <thread>

#include "cluster/client/deadline.hpp"
#include "cluster/terminal/console.hpp"
#include "cluster/terminal/progress.hpp"

namespace regrow::cli {
using namespace std::chrono_literals;
using client::Clock;
namespace {

constexpr client::Duration kLongestWait = 60s;
constexpr client::Duration kLongestStall = 3s;
constexpr client::Duration kUploadPollInterval = 20ms;

bool tell_of_uploads(const std::vector<std::string>& warnings) {
  return std::ranges::any_of(
      warnings, [](const std::string& warning) { return warning.find("upload") != warning.npos; });
}

// What the bucket lacks, of all databases.
struct Backlog {
  bool is_empty() const { return log_bytes == 0 && backups == 0; }
  auto amounts() const { return std::tuple(log_bytes, file_bytes, backups); }
  std::string text() const {
    return fmt::format("{} of log and {} backup{}", format_bytes(log_bytes), backups,
                       backups == 1 ? "" : "s");
  }

  std::uint64_t log_bytes = 0;
  std::uint64_t file_bytes = 0;
  std::size_t backups = 0;
  bool is_failing = false;
};

// `goals` keeps where each archive ended at the first call, since a clone's node may go on writing.
Result<Backlog> read_backlog(const Cluster& cluster, std::map<DatabaseId, Lsn>& goals) {
  Backlog backlog;
  REGROW_LET(archives, client::archiver_status(cluster.settings.archiver.address, cluster.probe_options()));
  for (const client::ArchiveStatus& archive : archives) {
    if (!archive.bucket) continue;
    const Lsn goal = goals.emplace(archive.identity.database, archive.durable_lsn).first->second;
    backlog.log_bytes += goal - std::min(goal, archive.bucket->uploaded_lsn);
    backlog.file_bytes = archive.bucket->pending_bytes;
    backlog.is_failing = backlog.is_failing || tell_of_uploads(archive.warnings);
  }
  // The archiver has no bucket: store.url is saved, but not yet in effect.
  if (goals.empty()) return backlog;
  REGROW_LET(backups, client::list_backups(cluster.settings.backup.address, cluster.probe_options()));
  backlog.backups =
      std::ranges::count_if(backups, [](const client::BackupInfo& backup) { return !backup.is_in_bucket; });
  return backlog;
}

}  // namespace

UploadWait::UploadWait(const ClusterPaths& paths, std::optional<client::Duration> timeout)
    : longest_(timeout.value_or(kLongestWait)) {
  Result<Cluster> cluster = Cluster::open(paths);
  if (!cluster || cluster->settings.store.url.empty()) return;
  if (!paths.has_running_daemon() || paths.is_external(Role::archiver, cluster->settings.archiver.address))
    return;
  const Result<client::NodeStatus> node = cluster->ask_node();
  was_failing_ = node && tell_of_uploads(node->warnings);
  cluster_ = std::move(*cluster);
}

void UploadWait::run() const {
  if (!cluster_) return;
  const Settings::Store& store = cluster_->settings.store;
  const auto warn = [&](const std::string& finding) {
    note("warning: {}. Keep {}: what is missing is uploaded after the next `regrow up`", finding,
         cluster_->paths.location());
  };
  const client::Instant deadline = client::deadline_after(Clock::now(), longest_);
  client::Instant moved = Clock::now();
  std::map<DatabaseId, Lsn> goals;
  ProgressBar progress;
  for (Backlog before;; std::this_thread::sleep_for(kUploadPollInterval)) {
    const Result<Backlog> backlog = read_backlog(*cluster_, goals);
    if (!backlog) {
      progress.erase();
      return warn(
          fmt::format("it is not known whether {} has everything: {}", store.url, backlog.error().message));
    }
    if (backlog->is_empty()) return;
    const client::Instant now = Clock::now();
    if (backlog->amounts() != before.amounts()) moved = now;
    before = *backlog;
    const bool awaits_interval =
        backlog->file_bytes == 0 && backlog->log_bytes > 0 && store.upload_interval > kLongestStall;
    const bool is_stuck =
        (was_failing_ || backlog->is_failing || awaits_interval) && now - moved >= kLongestStall;
    if (is_stuck || now >= deadline) {
      progress.erase();
      return warn(fmt::format("{} still lacks {}, unless the archiver's last try, as it stops, succeeds",
                              store.url, backlog->text()));
    }
    progress.update("uploading " + backlog->text(), 0, 0);
  }
}

}  // namespace regrow::cli
