#include <csignal>
#include <future>
#include <mutex>
#include <thread>

#include "cluster/admin/daemons/local_cluster.hpp"
#include "cluster/admin/daemons/tasks.hpp"
#include "cluster/admin/scratch/cleanup_guard.hpp"
#include "cluster/admin/scratch/scratch_folder.hpp"
#include "cluster/cli/commands.hpp"
#include "cluster/cli/demo_view.hpp"
#include "cluster/client/deadline.hpp"
#include "cluster/terminal/console.hpp"
#include "common/base/limits.hpp"

namespace regrow::cli {
using client::Clock;
namespace {

constexpr std::chrono::milliseconds kFrameInterval{50};
// The data file is destroyed once this share of the run is over.
constexpr double kLossShare = 0.25;
// After the run, a restore that gains no segment for this long has failed.
constexpr std::chrono::seconds kRestoreStallLimit{60};

// The part of the demo from the first transaction to the end of the restore. TPC-C runs on a thread of its
// own, and calls only `record`. All else runs on the command's thread.
class LossUnderLoad {
 public:
  LossUnderLoad(const Cluster& cluster, client::Client node, const DemoArguments& arguments,
                const std::atomic<bool>& interrupted)
      : cluster_(cluster), node_(std::move(node)), arguments_(arguments), interrupted_(interrupted) {}

  Result<tpcc::RunResult> run(const std::string& ledger) {
    std::atomic<bool> stop = false;
    const tpcc::RunOptions options{.clients = arguments_.clients,
                                   .duration = duration_of(arguments_.seconds),
                                   .ledger = ledger,
                                   .timeout = cluster_.client_options().timeout,
                                   .on_interval = [this](const tpcc::TimelineRow& row) { record(row); },
                                   .stop = &stop};
    frame_.planned_intervals = options.duration / tpcc::kTimelineInterval;
    auto running =
        std::async(std::launch::async, [&] { return tpcc::run(cluster_.settings.node.address, options); });

    Status watched;
    while (watched && !interrupted_ && running.wait_for(kFrameInterval) != std::future_status::ready)
      watched = advance();
    stop = true;
    Result<tpcc::RunResult> result = running.get();
    REGROW_TRY(watched);
    if (result) REGROW_TRY(await_restore());
    return result;
  }

  const client::RestoreStatus& restore() const { return frame_.restore; }
  double restore_seconds() const { return std::chrono::duration<double>(*restored_at_ - *lost_at_).count(); }

 private:
  // On the workload's thread.
  void record(const tpcc::TimelineRow& row) {
    const std::lock_guard lock(mutex_);
    new_rows_.push_back(row);
  }

  Status advance() {
    {
      const std::lock_guard lock(mutex_);
      for (const tpcc::TimelineRow& row : std::exchange(new_rows_, {})) {
        frame_.commits.push_back(row.commits);
        frame_.errors += row.errors;
      }
    }
    REGROW_LET(status, node_.status());
    frame_.restore = status.restore;

    if (!lost_at_ && static_cast<double>(frame_.commits.size()) >=
                         kLossShare * static_cast<double>(frame_.planned_intervals)) {
      constexpr std::array kVerbs{"Deleting", "Truncating", "Overwriting"};
      view_.announce(fmt::format("{} the data file, {} ({}). Nobody tells the node.",
                                 kVerbs.at(static_cast<std::size_t>(arguments_.loss)), status.data_file,
                                 format_bytes(std::uint64_t{status.page_count} * kPageBytes)));
      lost_at_ = Clock::now();
      frame_.loss_interval = frame_.commits.size();
      REGROW_TRY(destroy_file(status.data_file, arguments_.loss));
    } else if (!restored_at_ && status.restore.completed > 0 && lost_at_) {
      restored_at_ = Clock::now();
      view_.announce(fmt::format("Restored onto {}.", status.data_file));
    }
    view_.show(frame_);
    return {};
  }

  Status await_restore() {
    client::Instant deadline = Clock::now() + kRestoreStallLimit;
    while (!restored_at_ && !interrupted_) {
      const std::uint32_t done = restore().segments_done;
      REGROW_TRY(advance());
      if (restore().segments_done != done) deadline = Clock::now() + kRestoreStallLimit;
      if (Clock::now() > deadline) {
        return fail(Errc::timeout,
                    "the restore is stuck at {} of {} segments; run with --keep, and see the node's log",
                    done, restore().segments_total);
      }
      std::this_thread::sleep_for(kFrameInterval);
    }
    return {};
  }

  const Cluster& cluster_;
  client::Client node_;
  const DemoArguments& arguments_;
  const std::atomic<bool>& interrupted_;

  std::mutex mutex_;  // Guards new_rows_.
  std::vector<tpcc::TimelineRow> new_rows_;

  DemoView view_;
  DemoFrame frame_;
  std::optional<client::Instant> lost_at_;
  std::optional<client::Instant> restored_at_;
};

Outcome perform(const ClusterPaths& paths, const DemoArguments& arguments,
                std::optional<client::Duration> timeout, const std::atomic<bool>& interrupted) {
  announce("Starting a node with a {} pool, an archiver and a backupd in {}.", arguments.pool,
           paths.location());
  REGROW_LET(cluster, start_cluster(paths, {.assignments = {"node.buffer_pool=" + arguments.pool},
                                            .timeout = timeout}));

  announce("Loading {} TPC-C warehouses, and taking a backup.", arguments.warehouses);
  REGROW_TRY(load_workload(cluster, {.warehouses = arguments.warehouses, .stop = &interrupted}));

  announce("Running TPC-C with {} clients for {} s. A ledger lists each acknowledged commit.",
           arguments.clients, arguments.seconds);
  const std::string ledger = paths.folder() / "ledger";
  REGROW_LET(node, cluster.connect());
  LossUnderLoad loss(cluster, node, arguments, interrupted);
  REGROW_LET(run, loss.run(ledger));
  if (interrupted) return Exit::interrupted;

  announce("Checking every page, TPC-C's consistency conditions, and the ledger.");
  REGROW_LET(pages, check_pages(cluster));
  REGROW_LET(rows, check_workload(cluster, ledger, &interrupted));
  write_output(problem_lines(pages) + problem_lines(rows));
  const bool is_sound = pages.problems.empty() && rows.ok();
  for (const std::string& error : run.first_errors) print_line("problem: a transaction failed: {}", error);

  print_line("\n  committed            {} transactions, {} a second", format_count(run.total.committed),
             format_count(static_cast<std::uint64_t>(run.tps)));
  print_line("  restore              {:.1f} s, with {} misses served on demand", loss.restore_seconds(),
             format_count(loss.restore().on_demand));
  print_line("  data                 {}", is_sound ? "consistent" : "DAMAGED");
  print_line("  failed transactions  {}", format_count(run.total.errors));
  print_line("  slowest transaction  {:.0f} ms", run.latency.max_ms);
  print_line("  longest pause        {:.0f} ms", run.longest_gap_ms);
  print_line("  lost commits         {} (of {} in the ledger)\n", format_count(rows.ledger_missing),
             format_count(rows.ledger_commits));
  return is_sound && run.total.errors == 0 ? Exit::done : Exit::negative;
}

Status clean_up(const ClusterPaths& paths, bool keep) {
  if (keep && paths.require_cluster()) {
    REGROW_TRY(stop_cluster(paths, SIGTERM));
    announce("Stopped the cluster, and kept it. `regrow up {}` starts it again.", paths.location());
    return {};
  }
  REGROW_TRY(discard_cluster(paths));
  announce("Stopped the cluster, and removed {}.", paths.location());
  return {};
}

}  // namespace

Outcome demo(const DemoArguments& arguments, std::optional<client::Duration> timeout) {
  const std::atomic<bool>& interrupted = catch_interrupts();
  REGROW_LET(folder, make_scratch_folder("demo", arguments.folder));
  const auto guard =
      CleanupGuard::start(folder, arguments.keep ? CleanupGuard::Paths() : CleanupGuard::Paths{folder});
  REGROW_TRY(guard);
  const ClusterPaths paths(folder);
  Outcome outcome = perform(paths, arguments, timeout, interrupted);
  if (interrupted) outcome = Exit::interrupted;
  if (const Status cleaned = clean_up(paths, arguments.keep); !cleaned) {
    if (outcome) return Failure(cleaned.error());
    note("regrow: {}", cleaned.error().message);
  }
  return outcome;
}

}  // namespace regrow::cli
