#include "node/baselines/baselines.hpp"

#include "node/baselines/aries_restore.hpp"

namespace regrow::node {
namespace {

// Page-at-a-time restore, the paper's single-page repair, is chosen by segments of one page. Such segments
// are never joined. They are scattered reads, of which a disk does many at once.
constexpr RestoreScheduler::Limits kPageAtATime{.in_flight = 32, .joined_pages = 1};

// Single-pass restore: the background pass runs at full speed, and nothing is rebuilt on demand.
struct SinglePassDriver final : RestoreDriver {
  using RestoreDriver::RestoreDriver;
  void advance() override { parts_.restore.schedule(parts_.restore.scheduler().limits().in_flight); }
};

// ARIES restore: makes attempts until one has filled the device. While there is an attempt it has the pool's
// frames, and gets the device's answers in place of the loader and the cleaner.
class AriesDriver final : public RestoreDriver {
 public:
  AriesDriver(const Parts& parts, const ArchiveState& archive, RecoveryIndex& index, Work& work)
      : RestoreDriver(parts), archive_(archive), index_(index), work_(work) {}

  void begin(const std::vector<PageRange>& missing) override {
    RestoreDriver::begin(missing);
    if (!parts_.restore.map().is_complete()) begin_attempt();
  }
  void advance() override {
    if (attempt_) attempt_->advance(archive_.durable);
    if (parts_.restore.map().is_complete()) attempt_.reset();
  }
  void retry() override {
    RestoreDriver::retry();
    if (attempt_ && attempt_->has_failed()) begin_attempt();
  }

  void on(Rebuilt& done) override {
    attempt_ && !done.request.urgent ? attempt_->on(done) : RestoreDriver::on(done);
  }
  void on(PagesRead& read) override {
    attempt_ && !read.request.verify_only ? attempt_->on(read) : RestoreDriver::on(read);
  }
  void on(const PagesWritten& done) override { attempt_ ? attempt_->on(done) : RestoreDriver::on(done); }
  void on(LogScanned& scanned) override {
    if (attempt_) attempt_->on(scanned);
  }
  std::optional<Error> take_device_failure() override {
    return attempt_ && attempt_->device_failure() ? attempt_->device_failure()
                                                  : RestoreDriver::take_device_failure();
  }

 private:
  void begin_attempt() { attempt_.emplace(parts_.pool, index_, parts_.restore, work_, parts_.log.end()); }

  const ArchiveState& archive_;
  RecoveryIndex& index_;
  Work& work_;
  std::optional<AriesRestore> attempt_;
};

}  // namespace

std::unique_ptr<RestoreDriver> choose_restore_driver(const Tuning& tuning, const RestoreDriver::Parts& parts,
                                                     const ArchiveState& archive, RecoveryIndex& index,
                                                     Work& work) {
  if (tuning.segment_pages == 1) parts.restore.scheduler().set_limits(kPageAtATime);
  if (tuning.settings.restore.mode == RestoreMode::instant) return std::make_unique<RestoreDriver>(parts);
  if (tuning.settings.restore.mode == RestoreMode::aries) {
    parts.restore.set_holdback(RestoreManager::Holdback::all_pages);
    return std::make_unique<AriesDriver>(parts, archive, index, work);
  }
  parts.restore.set_holdback(RestoreManager::Holdback::missing_pages);
  return std::make_unique<SinglePassDriver>(parts);
}

}  // namespace regrow::node
