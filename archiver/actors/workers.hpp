#pragma once

#include "archiver/actors/messages.hpp"
#include "archiver/archive/inspection.hpp"
#include "archiver/lookup/scrubber.hpp"
#include "archiver/runs/run_registry.hpp"
#include "archiver/runs/sort.hpp"

namespace regrow::archiver {

// Writes one run at a time.
class RunWorker : public Worker<RunWriterRef> {
 public:
  using Worker::Worker;

  void on(RunJob& job) {
    workspace_ = job.workspace;
    sort_.emplace(*folder_.store, job.identity, job.origin, *workspace_);
    ++number_;
    step(step_bytes());
  }

  void on(SortStep& due) {
    if (sort_ && due.sort == number_) step(step_bytes());
  }

  void on(HurrySort&) {
    if (sort_) step(SIZE_MAX);
  }

 private:
  std::size_t step_bytes() const {
    return std::max(workspace_->range().size() / kSortSteps, kPageBlockBytes);
  }

  void step(std::size_t bytes) {
    const Result<std::optional<RunInfo>> run = sort_->step(bytes);
    if (run && !*run) return post_after(self(), time_at_rate(bytes, kUnhurriedSortRate), SortStep{number_});
    sort_.reset();
    workspace_.reset();
    post(ingest_, RunWritten{run.and_then([&](const std::optional<RunInfo>& published) {
           return register_run(*folder_.metadata, *published).map([&] { return *published; });
         })});
  }

  std::shared_ptr<const Workspace> workspace_;
  std::optional<Sort> sort_;
  std::uint64_t number_ = 0;
};

// Does one merge at a time, in steps that keep to the rate.
class Merger : public Worker<MergerRef> {
 public:
  Merger(std::shared_ptr<Resources> resources, IngestRef ingest, const Settings& settings)
      : Worker(std::move(resources), std::move(ingest)), rate_(settings.archiver.merge_rate) {}

  void on(MergeJob& job) {
    merge_.emplace(folder_, std::move(job));
    ++number_;
    schedule_step();
  }

  void on(MergeStep& step) {
    if (!merge_ || step.merge != number_) return;
    const std::uint64_t rate = resources_->background_rate(rate_);
    const Instant began = resources_->ports.now();
    const std::uint64_t read_before = merge_->bytes_read();
    const Result<std::optional<RunInfo>> run = merge_->step(std::min(rate / kStepsPerSecond, kMostStepBytes));
    next_step_ = began + time_at_rate(merge_->bytes_read() - read_before, rate);
    if (run) return *run ? end(**run) : schedule_step();
    if (const auto& damaged = merge_->damaged_run()) post(ingest_, RunFailure{*damaged, run.error()});
    if (!merge_->damaged_run()) next_step_ += kMergeRetryDelay;
    end(Failure(run.error()));
  }

  void on(AbandonMerge&) {
    if (merge_) end(fail(Errc::gap, "its runs are no longer needed"));
  }

 private:
  static constexpr std::uint64_t kStepsPerSecond = 32;
  static constexpr std::uint64_t kMostStepBytes = 4 * kMiB;

  void schedule_step() {
    post_after(self(), std::max(next_step_ - resources_->ports.now(), Duration{}), MergeStep{number_});
  }

  void end(Result<RunInfo> run) {
    merge_.reset();
    post(ingest_, MergeEnded{std::move(run)});
  }

  std::uint64_t rate_;
  std::optional<Merge> merge_;
  std::uint64_t number_ = 0;
  Instant next_step_ = resources_->ports.now();
};

class Sweeper : public Worker<SweeperRef> {
 public:
  using Worker::Worker;

  void on(RemoveFile& file) {
    // One that stays goes at the next start.
    resources_->jobs.note("the archiver cannot delete tail files that it has sorted",
                          allow_missing(folder_.disk.remove(file.path)));
    post(ingest_, FileRemoved{});
  }

  void on(Garbage& garbage) {
    if (!succeeded(garbage.remove(folder_))) leftovers_.push_back(std::move(garbage));
  }

  // It alone removes what archives have listed, in the order of its messages, so all that an inventory names
  // must be there.
  void on(Inspect& request) {
    if (request.verdict) return resources_->ports.halt(*request.verdict);
    while (!leftovers_.empty() && succeeded(leftovers_.back().remove(folder_))) leftovers_.pop_back();
    if (leftovers_.empty()) resources_->jobs.note(kFails, {});
    const Result<std::vector<RunInfo>> missing = inspect(folder_, request.archives);
    if (!missing) return resources_->ports.halt(missing.error());
    for (const RunInfo& run : *missing) {
      post(ingest_, RunFailure{run, {Errc::gap, fmt::format("the run {} has vanished", run.file_name())}});
    }
    post_after(ingest_, kInspectionInterval, InspectionDue{});
  }

 private:
  static constexpr const char* kFails = "the archiver cannot delete needless files, so its disk fills";

  bool succeeded(const Status& removal) {
    if (!removal) resources_->jobs.note(kFails, removal);
    return removal.has_value();
  }

  std::vector<Garbage> leftovers_;
};

}  // namespace regrow::archiver
