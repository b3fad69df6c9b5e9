#pragma once

#include "backupd/actors/messages.hpp"
#include "backupd/catalog/verification.hpp"
#include "backupd/server/protocol.hpp"
#include "common/telemetry/log.hpp"

namespace regrow::backupd {

// The actor that answers `verify`. Between requests it scrubs one database after another with the same
// checks. It changes no backup itself: it reports damage to the writer actor.
class Verifier : public Actor<VerifierRef> {
 public:
  Verifier(std::shared_ptr<Resources> resources, const Settings& settings, const WriterRef& writer)
      : resources_(std::move(resources)),
        scrub_rate_(settings.backup.scrub_rate),
        rest_(resources_->folder.bucket ? Duration(settings.store.scrub_interval) : kScrubRest),
        writer_(writer.address()) {}

  static constexpr Duration kScrubRest = std::chrono::seconds(1);  // Before each pass over a folder.

  void on(Calls& batch) {
    for (Call& call : batch) {
      const Request& request = call.request;
      call.reply.send(encode_reply(
          request.id,
          verify(request.identity.database, std::get<Verify>(request.body).cursor, kVerifyStepBytes)));
    }
  }

  void on(Tick& /*tick*/) { post_after(self(), scrub(), Tick{}); }

 private:
  static constexpr const char* kReadFails = "backupd's scrub cannot read a file";

  Result<VerifyStep> verify(DatabaseId id, ByteView cursor, std::uint64_t budget_bytes) {
    std::vector<std::string> mended;
    if (cursor.empty() && resources_->folder.bucket) {
      REGROW_LET(sentences, resources_->folder.bucket->mend_small_files());
      mended = std::move(sentences);
    }
    while (true) {
      const std::shared_ptr<const CatalogView> view = resources_->view.load();
      REGROW_LET(database, view->find_any_epoch(id));
      REGROW_LET(step, verify_step(*resources_->folder.files, *database, cursor, budget_bytes));
      // A file that was retired during the step is no problem, so the step is repeated with the newer view.
      if (!step.problems.empty() && resources_->view.load()->retirements != view->retirements) continue;
      for (const Damage& damage : step.damage) post(caf::actor_cast<WriterRef>(writer_), damage);
      step.problems.insert(step.problems.begin(), mended.begin(), mended.end());
      return std::move(step);
    }
  }

  // Does one step of the scrub, and gives the time until the next step.
  Duration scrub() {
    const std::shared_ptr<const CatalogView> view = resources_->view.load();
    const auto next = view->databases.lower_bound(scrubbed_);
    if (next == view->databases.end()) {
      scrubbed_ = {};
      cursor_.clear();
      known_problems_ = std::exchange(found_problems_, {});
      resources_->jobs.note(kReadFails, std::exchange(reading_, {}));
      return rest_;
    }
    if (std::exchange(scrubbed_, next->first) != next->first) cursor_.clear();
    const std::uint64_t budget = std::clamp<std::uint64_t>(scrub_rate_ / 8, 1, kVerifyStepBytes);
    const Result<VerifyStep> verified = verify(scrubbed_, cursor_, budget);
    const bool must_repeat = !verified && verified.error().code == Errc::unavailable;
    resources_->jobs.note("backupd cannot scrub its backups",
                          must_repeat ? Status(Failure(verified.error())) : Status());
    if (must_repeat) return kScrubRest;
    const VerifyStep step = verified.value_or(VerifyStep());
    if (!step.reading) resources_->jobs.note(kReadFails, reading_ = step.reading);
    for (const std::string& problem : step.problems) {
      if (!known_problems_.contains(problem)) log::error("the scrub finds that {}", problem);
      found_problems_.insert(problem);
    }
    resources_->scrubbed_bytes += step.bytes;
    cursor_ = step.cursor;
    if (!cursor_.empty()) return time_at_rate(std::max(step.bytes, budget), scrub_rate_);
    // After the highest id there is, this wraps around and the next pass begins.
    ++scrubbed_;
    return std::max(time_at_rate(step.bytes, scrub_rate_), scrubbed_ == DatabaseId{} ? rest_ : Duration());
  }

  std::shared_ptr<Resources> resources_;
  std::uint64_t scrub_rate_;
  Duration rest_;
  caf::actor_addr writer_;  // Weak, so that it does not outlast the runtime.
  DatabaseId scrubbed_;
  Bytes cursor_;
  // The problems of the last pass and of the current pass, so that each problem is logged only once.
  std::set<std::string> known_problems_;
  std::set<std::string> found_problems_;
  Status reading_;  // The last read error of the current pass.
};

}  // namespace regrow::backupd
