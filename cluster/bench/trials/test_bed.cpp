#include "cluster/bench/trials/test_bed.hpp"

#include <unistd.h>

#include <algorithm>
#include <csignal>
#include <cstdlib>
#include <ctime>

#include "cluster/admin/daemons/local_cluster.hpp"
#include "cluster/admin/folder/standby_files.hpp"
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

// Replaces an empty folder by a link to a new folder elsewhere.
Status redirect(const Path& folder, const Path& target) {
  REGROW_TRY(make_folder(target));
  REGROW_TRY(remove_folder(folder));
  if (symlink(target.c_str(), folder.c_str()) != 0) return posix::failure("create", folder);
  return {};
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
  REGROW_TRY(bed->await_status("the cluster is protected", &client::NodeStatus::is_protected));
  return bed;
}

Result<client::NodeStatus> TestBed::await_status(
    std::string_view what, const std::function<bool(const client::NodeStatus&)>& condition) {
  const Instant deadline = Clock::now() + kAnswerLimit;
  Result<client::NodeStatus> status;
  REGROW_TRY(wait_until([&]() -> Result<bool> {
    status = node_.status();
    if (status && condition(*status)) return true;
    if (Clock::now() < deadline && cluster_.paths.has_running(cli::Role::node)) return false;
    return fail(Errc::timeout, "gave up waiting until {}; see the daemons' logs", what);
  }));
  return status;
}

Status TestBed::stop() {
  REGROW_TRY(cli::stop_cluster(cluster_.paths, SIGTERM));
  return {};
}

void TestBed::kill() {
  if (const auto killed = cli::stop_cluster(cluster_.paths, SIGKILL); !killed)
    cli::note("warning: {}", killed.error().message);
}

Status TestBed::add_standby() {
  {
    const auto lock = cli::lock_cluster(cluster_.paths);
    REGROW_TRY(lock);
    REGROW_LET(standby, cli::write_standby(cluster_, "standby", ""));
    cluster_.standbys.push_back(standby);
    const cli::Cluster own = cluster_.only(standby);
    REGROW_TRY(redirect(own.settings.node.data_dir, folders_[Folder::spare].parent_path() / "standby-data"));
    REGROW_TRY(redirect(own.settings.node.log_dir, folders_[Folder::log].parent_path() / "standby-log"));
    REGROW_TRY(cli::start_standby(own));
  }
  REGROW_LET(node, cluster_.connect());
  node_ = node;
  REGROW_LET(status, node_.status());
  if (!status.remote_durability)
    return fail(Errc::invalid_argument, "a failover needs node.durability=remote; leave that --set out");
  REGROW_TRY(await_status("the standby is ready", &client::NodeStatus::survives_next_failure));
  return {};
}

Result<cli::Process> TestBed::find_daemon(cli::Role role) const {
  if (const std::optional<cli::Process> daemon = cluster_.paths.find_daemon(role)) return *daemon;
  return fail(Errc::unavailable, "{} has ended by itself; see its log", cli::program_name(role));
}

Status TestBed::signal(cli::Role role, int number) const {
  REGROW_LET(daemon, find_daemon(role));
  return daemon.signal(number);
}

Result<std::vector<std::string>> TestBed::kill_node() const {
  REGROW_LET(node, find_daemon(cli::Role::node));
  std::vector<std::string> command = node.arguments();
  REGROW_TRY(node.signal(SIGKILL));
  if (!node.wait(kAnswerLimit)) return fail(Errc::timeout, "regrow-node outlives SIGKILL; check its disks");
  return command;
}

Status TestBed::start_node(const std::vector<std::string>& command) const {
  const Path log = cluster_.paths.log_file(cli::Role::node);
  REGROW_LET(node, cli::Process::spawn(command, {.output = log, .errors = log}));
  return write_file(cluster_.paths.pid_file(cli::Role::node), fmt::format("{}\n", node.pid()));
}

void TestBed::drop_page_caches() const {
  drop_page_cache(folders_[Folder::archive]);
  drop_page_cache(folders_[Folder::backup]);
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
  measurement.figures[figure::kLogToReplayMb] =
      static_cast<double>(status.durable_lsn - std::min(backup.min_lsn, status.durable_lsn)) / 1e6;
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
