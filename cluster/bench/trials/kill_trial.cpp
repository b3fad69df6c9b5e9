#include <csignal>

#include "cluster/admin/scratch/data_loss.hpp"
#include "cluster/bench/base/waiting.hpp"
#include "cluster/bench/results/loss_record.hpp"
#include "cluster/bench/trials/regrow_trials.hpp"

namespace regrow::bench {
namespace {

// What a kill undoes depends on when the node last saved its progress, so one kill would be a matter of luck.
constexpr std::array kKillShares{0.3, 0.6, 0.9};
constexpr Seconds kProgressInterval{0.01};

// Kills the node several times during one restore under load, and sees how much of the restore it keeps.
class KillTrial {
 public:
  explicit KillTrial(const TrialContext& context) : context_(context), bed_(context.bed) {}

  Status run() {
    REGROW_LET(clients, start_warm_clients(context_));
    REGROW_TRY(bed_.note_conditions(context_.measurement));
    bed_.drop_page_caches();
    REGROW_LET(status, bed_.node().status());
    REGROW_TRY(cli::destroy_file(status.data_file, cli::Loss::remove));

    Seconds most_lost{0};
    for (const double share : kKillShares) {
      REGROW_TRY(follow_until(share, *clients));
      REGROW_LET(kept, kill_and_restart());
      most_lost = std::max(most_lost, progress_lost(progress_, kept));
      progress_.clear();
      if (kept == 1) break;
    }
    context_.measurement.figures[figure::kProgressLostS] = most_lost.count();
    REGROW_TRY(clients->finish());
    return {};
  }

 private:
  Status follow_until(double share, Clients& clients) {
    RestoreWatch watch;
    return wait_until(
        [&]() -> Result<bool> {
          REGROW_TRY(clients.check_running());
          REGROW_LET(status, bed_.node().status());
          REGROW_TRY(watch.check(status));
          progress_.push_back({Seconds(Clock::now() - began_).count(), restored_share(status)});
          return progress_.back().y >= share;
        },
        kProgressInterval);
  }

  // Gives the share of the restore that the node has kept. backupd is frozen until that is known, because the
  // node would otherwise redo a part of the lost work before its first answer.
  Result<double> kill_and_restart() {
    REGROW_LET(command, bed_.kill_node());
    REGROW_TRY(bed_.signal(cli::Role::backupd, SIGSTOP));
    REGROW_TRY(bed_.start_node(command));
    REGROW_LET(status, bed_.await_status("the node resumes its restore", has_begun_restore));
    REGROW_TRY(bed_.signal(cli::Role::backupd, SIGCONT));
    return restored_share(status);
  }

  const TrialContext& context_;
  TestBed& bed_;
  Instant began_ = Clock::now();
  std::vector<Point> progress_;  // Since the node last started.
};

}  // namespace

Status measure_kills(const TrialContext& context) { return KillTrial(context).run(); }

}  // namespace regrow::bench
