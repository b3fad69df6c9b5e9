#pragma once

#include "backupd/actors/messages.hpp"
#include "backupd/base/limits.hpp"

namespace regrow::backupd {

// The actor that runs a RollForward, one at a time, at the set rate. It has a thread and a socket to the
// archiver of its own, so that it holds up neither a fetch nor an upload. Each RollJob is answered with
// exactly one Rolled.
class Roller : public Actor<RollerRef> {
 public:
  Roller(Ports& ports, std::shared_ptr<Resources> resources, std::uint64_t bytes_per_second)
      : ports_(ports), resources_(std::move(resources)), bytes_per_second_(bytes_per_second) {}

  // Before the first message.
  void connect(const WriterRef& writer) { writer_ = writer.address(); }

  void on(RollJob& job) {
    REGROW_ASSERT(!job_);
    job_ = std::make_unique<RollForward>(*resources_->folder.files, std::move(job.order), last_id_);
    signals_ = std::move(job.signals);
    last_progress_ = rested_at_ = ports_.now();
    last_sent_.reset();
    proceed();
  }

  void on(ArchiveReplies& replies) {
    for (const Packet& reply : replies.packets) {
      if (!job_) return;
      const Result<bool> answered = job_->on_reply(reply.body);
      if (!answered) return finish(Failure(answered.error()));
      if (!*answered) continue;
      last_progress_ = ports_.now();
      last_sent_.reset();
      proceed();
    }
  }

  void on(Tick& /*tick*/) {
    has_timer_ = false;
    if (job_) proceed();
  }

  void on(Resume& /*resume*/) {
    if (job_) proceed();
  }

 private:
  static constexpr Duration kTick = std::chrono::milliseconds(20);
  static constexpr Duration kResend = std::chrono::seconds(1);

  void proceed() {
    while (!job_->is_done()) {
      const Instant now = ports_.now();
      signals_->pages_left = job_->pages_left();
      if (signals_->is_cancelled) return finish(fail(Errc::unavailable, "it was cancelled"));
      if (job_->question()) {
        if (now - last_progress_ > kRollForwardPatience) {
          return finish(fail(Errc::unavailable, "the archiver does not answer"));
        }
        if (!last_sent_ || now - *last_sent_ >= kResend) {
          resources_->roller_link->send_one({}, *job_->question());
          last_sent_ = now;
        }
        return wake_after(kTick);
      }
      if (now < rested_at_ && !signals_->is_hurried) return wake_after(std::min(kTick, rested_at_ - now));

      const std::uint64_t pages_before = job_->pages_done();
      if (const Status worked = job_->work(); !worked) return finish(worked);
      last_progress_ = ports_.now();
      if (const std::uint64_t pages = job_->pages_done() - pages_before; pages > 0) {
        const std::uint64_t rate = resources_->background_rate(bytes_per_second_);
        // The batch is paid for from the end of the last rest, so that time spent waiting for the archiver
        // counts too.
        rested_at_ = std::max(now, std::min(rested_at_, now) + time_at_rate(pages * kPageBytes, rate));
        // Goes round by the mailbox, because the runtime can stop an actor only between messages.
        return post(self(), Resume{});
      }
    }
    finish({});
  }

  void wake_after(Duration delay) {
    if (!std::exchange(has_timer_, true)) post_after(self(), delay, Tick{});
  }

  void finish(Status outcome) {
    last_id_ = job_->last_id();
    post(caf::actor_cast<WriterRef>(writer_), Rolled{std::move(job_), std::move(outcome)});
  }

  Ports& ports_;
  std::shared_ptr<Resources> resources_;
  std::uint64_t bytes_per_second_;
  caf::actor_addr writer_;  // Weak, because the writer owns the roller.
  std::unique_ptr<RollForward> job_;
  std::shared_ptr<RollSignals> signals_;
  std::uint64_t last_id_ = 0;
  std::optional<Instant> last_sent_;
  Instant last_progress_;
  Instant rested_at_;  // When the rate allows the next batch.
  bool has_timer_ = false;
};

}  // namespace regrow::backupd
