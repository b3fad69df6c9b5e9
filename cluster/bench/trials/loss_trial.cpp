#include "cluster/admin/scratch/data_loss.hpp"
#include "cluster/bench/base/waiting.hpp"
#include "cluster/bench/results/loss_record.hpp"
#include "cluster/bench/trials/regrow_trials.hpp"
#include "cluster/terminal/progress.hpp"
#include "common/base/limits.hpp"

namespace regrow::bench {
namespace {

constexpr Seconds kReadingInterval{0.05};
constexpr Seconds kNoticeInterval{0.002};
// A baseline may sort or replay for a long time before it completes its first segment.
constexpr std::chrono::hours kStallLimit{2};
constexpr std::chrono::minutes kNoticeLimit{1};

// Deletes the data file under load, and polls the node's status until the restore ends.
class LossTrial {
 public:
  explicit LossTrial(const TrialContext& context) : context_(context), bed_(context.bed) {}

  Status run() {
    if (context_.trial.kind == Trial::Kind::loss) REGROW_TRY(start_clients());
    // The first eviction is slow, so it happens here, before anything is measured.
    drop_page_caches();
    record_.whole.begin = Clock::now();
    const Seconds before = context_.trial.length / 2;
    const Seconds rest = std::min(before, Seconds(1));
    REGROW_TRY(watch_until(after(record_.whole.begin, clients_ ? before : rest)));
    REGROW_TRY(lose_data_file());
    REGROW_TRY(follow_restore());
    if (clients_) {
      // The figure for the worst second needs a whole second after the loss.
      REGROW_TRY(
          watch_until(std::max(after(record_.restore.end, rest), after(record_.restore.begin, Seconds(1)))));
    }
    record_.whole.end = Clock::now();

    record_.describe_restore(context_.measurement);
    if (!clients_) return {};
    REGROW_LET(trace, clients_->finish());
    record_.describe_clients(trace, context_.measurement);
    return {};
  }

 private:
  Status start_clients() {
    const int count = context_.trial.client_counts.front();
    context_.measurement.note(Condition::clients, count);
    REGROW_TRY(fill_pool(context_));
    clients_ = std::make_unique<Clients>(context_.workload, bed_, count);
    return warm_up(context_, *clients_);
  }

  void drop_page_caches() const {
    drop_page_cache(bed_.folders()[Folder::archive]);
    drop_page_cache(bed_.folders()[Folder::backup]);
  }

  Status take_reading() {
    if (clients_) REGROW_TRY(clients_->check_running());
    REGROW_LET(status, bed_.node().status());
    status_ = status;
    const client::RestoreStatus& restore = status.restore;
    const double share = static_cast<double>(restore.segments_done) / std::max(restore.segments_total, 1U);
    record_.readings.push_back(
        {Clock::now(), status.page_reads, restore.on_demand, is_restored() ? 1 : share});
    return {};
  }

  // The count starts at 0, because a starting state has never been restored.
  bool is_restored() const { return status_.restore.completed > 0; }
  bool is_noticed() const { return is_restored() || status_.restore.state != client::RestoreState::idle; }
  Instant last_reading() const { return record_.readings.back().at; }

  Status watch_until(Instant end) {
    return wait_until([&] { return take_reading().map([&] { return last_reading() >= end; }); },
                      kReadingInterval);
  }

  Status lose_data_file() {
    REGROW_TRY(bed_.note_conditions(context_.measurement));
    drop_page_caches();
    REGROW_TRY(take_reading());
    if (is_noticed()) {
      return fail(Errc::io, "the node gave up its data file by itself: {}; check that disk",
                  status_.restore.cause);
    }
    record_.data_bytes = status_.page_count * kPageBytes;
    link_cpu_at_loss_ = bed_.link_cpu_time();
    record_.restore.begin = Clock::now();
    REGROW_TRY(cli::destroy_file(status_.data_file, cli::Loss::remove));
    REGROW_TRY(wait_until(
        [&]() -> Result<bool> {
          REGROW_TRY(take_reading());
          if (last_reading() - record_.restore.begin < kNoticeLimit) return is_noticed();
          return fail(Errc::timeout, "the node does not notice the loss; see its log");
        },
        kNoticeInterval));
    record_.noticed = last_reading();
    return {};
  }

  Status follow_restore() {
    const std::optional<Seconds> limit = context_.trial.limit;
    cli::ProgressBar progress;
    Instant advanced = Clock::now();
    REGROW_TRY(wait_until(
        [&]() -> Result<bool> {
          const std::uint32_t done = status_.restore.segments_done;
          REGROW_TRY(take_reading());
          if (status_.restore.segments_done != done) advanced = last_reading();
          REGROW_TRY(check_progress(last_reading() - advanced));
          progress.update("restoring", status_.restore.segments_done, status_.restore.segments_total);
          return is_restored() || (limit && last_reading() - record_.restore.begin >= *limit);
        },
        clients_ ? kReadingInterval : kReadingInterval / 5));
    record_.restore.end = last_reading();
    record_.is_complete = is_restored();
    if (context_.options.limited_link) {
      context_.measurement.figures[figure::kLinkCpuPercent] =
          100 * (bed_.link_cpu_time() - link_cpu_at_loss_) / record_.restore.length();
    }
    return {};
  }

  Status check_progress(Seconds stalled) const {
    const bool is_hindered = !status_.is_protected || status_.restore.state == client::RestoreState::waiting;
    if (stalled < (is_hindered ? Seconds(kNoticeLimit) : Seconds(kStallLimit))) return {};
    return fail(Errc::timeout, "the restore is stuck at {} of {} segments: {}", status_.restore.segments_done,
                status_.restore.segments_total,
                status_.warnings.empty() ? "see the node's log" : status_.warnings.front());
  }

  const TrialContext& context_;
  TestBed& bed_;
  LossRecord record_;
  client::NodeStatus status_;
  Seconds link_cpu_at_loss_{0};
  std::unique_ptr<Clients> clients_;  // Null in an idle trial.
};

}  // namespace

Status measure_loss(const TrialContext& context) { return LossTrial(context).run(); }

}  // namespace regrow::bench
