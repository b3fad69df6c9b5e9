#include "cluster/admin/scratch/data_loss.hpp"
#include "cluster/bench/base/waiting.hpp"
#include "cluster/bench/results/loss_record.hpp"
#include "cluster/bench/trials/regrow_trials.hpp"
#include "common/base/limits.hpp"

namespace regrow::bench {
namespace {

constexpr Seconds kReadingInterval{0.05};
constexpr Seconds kNoticeInterval{0.002};

// Loses the data file or the whole node, or in a control nothing, and polls the node's status until the
// restore has ended and throughput is back.
class LossTrial {
 public:
  explicit LossTrial(const TrialContext& context)
      : context_(context), trial_(context.trial), bed_(context.bed) {}

  Status run() {
    // The first eviction is slow, so it happens here, before anything is measured.
    bed_.drop_page_caches();
    if (trial_.kind == Trial::Kind::failover) REGROW_TRY(bed_.add_standby());
    if (trial_.kind != Trial::Kind::idle_loss) {
      REGROW_LET(clients, start_warm_clients(context_));
      clients_ = std::move(clients);
    }
    REGROW_TRY(take_reading());
    record_.whole.begin = last_reading();
    REGROW_TRY(watch_until([&] { return !clients_ || since(record_.whole.begin) >= trial_.length; }));
    REGROW_TRY(mark_loss());
    REGROW_TRY(trial_.kind == Trial::Kind::control ? pretend_restore() : lose_and_restore());
    if (clients_) REGROW_TRY(follow_tail());
    record_.whole.end = last_reading();
    return describe(context_.measurement);
  }

 private:
  Status take_reading() {
    if (clients_) REGROW_TRY(clients_->check_running());
    REGROW_LET(status, bed_.node().status());
    status_ = status;
    record_.readings.push_back({Clock::now(), reads_of_lost_node_ + status.page_reads,
                                status.restore.on_demand, restored_share(status),
                                clients_ ? clients_->commits() : 0});
    return {};
  }

  Instant last_reading() const { return record_.readings.back().at; }
  Seconds since(Instant instant) const { return last_reading() - instant; }

  Status watch_until(const std::function<bool()>& condition) {
    return wait_until([&] { return take_reading().map(condition); }, kReadingInterval);
  }

  Status mark_loss() {
    REGROW_TRY(bed_.note_conditions(context_.measurement));
    bed_.drop_page_caches();
    REGROW_TRY(take_reading());
    if (has_begun_restore(status_)) {
      return fail(Errc::io, "the node gave up its data file by itself: {}; check that disk",
                  status_.restore.cause);
    }
    record_.data_bytes = status_.page_count * kPageBytes;
    record_.restore.begin = record_.noticed = last_reading();
    return {};
  }

  Status pretend_restore() {
    REGROW_TRY(
        watch_until([&] { return since(record_.restore.begin) >= trial_.limit.value_or(trial_.length); }));
    record_.restore.end = last_reading();
    record_.is_complete = true;
    return {};
  }

  Status lose_and_restore() {
    const Seconds link_cpu_at_loss = bed_.link_cpu_time();
    REGROW_TRY(trial_.kind == Trial::Kind::failover ? lose_node() : lose_data_file());
    const auto is_over = [&] {
      return has_ended_restore(status_) || (trial_.limit && since(record_.restore.begin) >= *trial_.limit);
    };
    REGROW_TRY(watch_restore_until(is_over, clients_ ? kReadingInterval : kReadingInterval / 5));
    record_.restore.end = last_reading();
    record_.is_complete = has_ended_restore(status_);
    if (bed_.has_limited_links()) {
      context_.measurement.figures[figure::kLinkCpuPercent] =
          100 * (bed_.link_cpu_time() - link_cpu_at_loss) / record_.restore.length();
    }
    return {};
  }

  Status watch_restore_until(const std::function<bool()>& condition, Seconds interval) {
    RestoreWatch watch;
    return wait_until(
        [&]() -> Result<bool> {
          REGROW_TRY(take_reading());
          return watch.check(status_).map(condition);
        },
        interval);
  }

  Status lose_data_file() {
    REGROW_TRY(cli::destroy_file(status_.data_file, cli::Loss::remove));
    REGROW_TRY(watch_restore_until([&] { return has_begun_restore(status_); }, kNoticeInterval));
    record_.noticed = last_reading();
    context_.measurement.figures[figure::kNoticedMs] = 1000 * since(record_.restore.begin).count();
    return {};
  }

  // The node's files stay where they are. No standby reads them, and deleting them would give the disk work
  // that the loss of a host does not.
  Status lose_node() {
    REGROW_TRY(bed_.kill_node());
    record_.noticed = Clock::now();
    reads_of_lost_node_ = status_.page_reads;
    const Epoch lost = status_.identity.epoch;
    REGROW_TRY(bed_.await_status("the standby takes over", [lost](const client::NodeStatus& node) {
      return node.identity.epoch > lost;
    }));
    return {};
  }

  // A restore may leave work behind, or a cold pool, so its cost is followed until throughput is back.
  Status follow_tail() {
    const Seconds window = trial_.length / 3;
    const Seconds longest = record_.is_complete ? 3 * trial_.length : Seconds(0);
    bool is_back = false;
    REGROW_TRY(watch_until([&] {
      is_back = record_.is_complete && record_.ends_at_usual_rate(window);
      // The figure for the worst second needs a whole second after the loss.
      return since(record_.restore.begin) >= Seconds(1) && (is_back || since(record_.restore.end) >= longest);
    }));
    context_.measurement.is_cut_short = !is_back;
    return {};
  }

  Status describe(Measurement& measurement) {
    record_.describe_page_reads(measurement);
    if (trial_.kind != Trial::Kind::control) record_.describe_restore(measurement);
    if (!clients_) return {};
    REGROW_LET(trace, clients_->finish());
    record_.describe_clients(trace, measurement);
    if (trial_.kind == Trial::Kind::failover) record_.describe_failover(trace, measurement);
    return {};
  }

  const TrialContext& context_;
  const Trial& trial_;
  TestBed& bed_;
  LossRecord record_;
  client::NodeStatus status_;
  std::uint64_t reads_of_lost_node_ = 0;
  std::unique_ptr<Clients> clients_;  // Null in an idle trial.
};

}  // namespace

Status measure_loss(const TrialContext& context) { return LossTrial(context).run(); }

}  // namespace regrow::bench
