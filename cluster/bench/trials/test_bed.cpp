#include "cluster/bench/trials/test_bed.hpp"

#include <algorithm>
#include <csignal>
#include <cstdlib>
#include <ctime>

#include "cluster/admin/daemons/local_cluster.hpp"
#include "cluster/bench/base/waiting.hpp"
#include "cluster/terminal/console.hpp"
#include "common/base/limits.hpp"
#include "common/wire/address.hpp"

namespace regrow::bench {
namespace {

constexpr std::chrono::minutes kAnswerLimit{5};

// A run's name ends in its last LSN: see archiver/runs/run_format.hpp.
std::size_t runs_after(const Path& archive, Lsn lsn) {
  const std::vector<Path> files = files_in(archive);
  return std::count_if(files.begin(), files.end(), [lsn](const Path& file) {
    const std::string name = file.stem();
    return file.extension() == ".run" &&
           std::strtoull(name.c_str() + (name.rfind('-') + 1), nullptr, 16) > lsn.value;
  });
}

}  // namespace

Result<std::unique_ptr<TestBed>> TestBed::start(const ClusterFolders& folders,
                                                std::vector<std::string> assignments) {
  constexpr std::array kSettings{"node.data_dir", "node.spare_dirs", "node.log_dir", "archiver.dir",
                                 "backup.dir"};
  for (std::size_t i = 0; i < kSettings.size(); ++i)
    assignments.push_back(fmt::format("{}={}", kSettings.at(i), folders.by_role.at(i).string()));
  REGROW_LET(cluster, cli::start_cluster(cli::ClusterPaths(folders.home),
                                         {.assignments = std::move(assignments), .await_protection = false}));
  cluster.timeout = kAnswerLimit;
  REGROW_LET(node, cluster.connect());
  auto bed = std::make_unique<TestBed>(folders, cluster, node);

  const Instant deadline = Clock::now() + kAnswerLimit;
  REGROW_TRY(wait_until([&]() -> Result<bool> {
    REGROW_LET(status, bed->node().status());
    if (status.is_protected || Clock::now() < deadline) return status.is_protected;
    return fail(Errc::timeout, "the cluster does not become protected; see the logs in {}",
                bed->cluster().paths.run_folder().string());
  }));
  return bed;
}

Status TestBed::stop() {
  REGROW_TRY(cli::stop_cluster(cluster_.paths, SIGTERM));
  return {};
}

void TestBed::kill() {
  if (const auto killed = cli::stop_cluster(cluster_.paths, SIGKILL); !killed)
    cli::note("warning: {}", killed.error().message);
}

Status TestBed::limit_links() {
  for (const cli::Role role : {cli::Role::archiver, cli::Role::backupd}) {
    REGROW_LET(daemon, parse_address(cli::address_of(cluster_.settings, role)));
    REGROW_LET(link, LinkProxy::open(daemon, kLimitedLink));
    const std::uint16_t port = links_.emplace_back(std::move(link))->port();
    REGROW_TRY(node_.change_setting(fmt::format("{}=tcp://127.0.0.1:{}", cli::address_setting(role), port)));
  }
  return {};
}

Result<client::ArchiveStatus> TestBed::archive() const {
  REGROW_LET(archives,
             client::archiver_status(cluster_.settings.archiver.address, cluster_.client_options()));
  if (archives.empty()) return fail(Errc::unavailable, "the archiver has no archive");
  return archives.front();
}

Result<client::BackupInfo> TestBed::newest_backup() const {
  REGROW_LET(backups, client::list_backups(cluster_.settings.backup.address, cluster_.client_options()));
  if (backups.empty()) return fail(Errc::unavailable, "backupd has no usable backup");
  return *std::max_element(backups.begin(), backups.end(),
                           [](const auto& one, const auto& other) { return one.id < other.id; });
}

Status TestBed::note_conditions(Measurement& measurement) {
  REGROW_LET(backup, newest_backup());
  REGROW_LET(status, node_.status());
  measurement.direct_io = status.direct_io;
  measurement.note(Condition::data_bytes, status.page_count * kPageBytes);
  measurement.note(Condition::pool_bytes, status.pool_pages * kPageBytes);
  measurement.note(Condition::backup_bytes, backup.stored_bytes);
  measurement.note(Condition::log_bytes_to_replay,
                   status.durable_lsn - std::min(backup.min_lsn, status.durable_lsn));
  measurement.note(Condition::runs_to_replay, runs_after(folders_[Folder::archive], backup.min_lsn));
  return {};
}

Seconds TestBed::cpu_time(cli::Role role) const {
  const std::optional<cli::Process> daemon = cluster_.paths.find_daemon(role);
  clockid_t clock = 0;
  return daemon && clock_getcpuclockid(daemon->pid(), &clock) == 0 ? read_cpu_clock(clock) : Seconds(0);
}

Seconds TestBed::link_cpu_time() const {
  Seconds sum{0};
  for (const auto& link : links_) sum += link->cpu_time();
  return sum;
}

}  // namespace regrow::bench
