#include "archiver/verify/scrubber.hpp"

#include <algorithm>

#include "archiver/runs/run_reader.hpp"

namespace regrow::archiver {
namespace {

constexpr std::uint64_t kStepsPerSecond = 8;
constexpr std::uint64_t kMinStepBytes = 16 * kKiB;

}  // namespace

Scrubber::Step Scrubber::step(const ArchiveViews& views) {
  REGROW_ASSERT(rate_ > 0);
  const auto view = views.lower_bound(database_);
  if (view == views.end()) {
    database_ = {};
    unreadable_before_ = std::exchange(unreadable_, {});
    return {{}, rest_};
  }
  if (view->first != database_) cursor_.clear();
  const std::uint64_t bytes = std::clamp(rate_ / kStepsPerSecond, kMinStepBytes, kVerifyStepBytes);
  Result<VerifyStep> verified = verify_step(store_, {{&view->second}}, cursor_, bytes);
  if (!verified) return {.pause = kScrubRest, .outcome = Failure(verified.error())};
  Step step{std::move(*verified)};
  cursor_ = step.verified.cursor;
  if (cursor_.empty()) step.finished = view->first;
  database_ = cursor_.empty() ? view->first + 1 : view->first;
  std::erase_if(step.verified.failed, [&](const RunFailure& failure) {
    if (shows_damage(failure.error)) return false;
    unreadable_.insert(failure.run.file_name());
    return !unreadable_before_.contains(failure.run.file_name());
  });
  step.pause = time_at_rate(std::max(step.verified.bytes, kMinStepBytes), rate_);
  return step;
}

}  // namespace regrow::archiver
