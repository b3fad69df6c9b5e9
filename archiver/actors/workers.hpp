#pragma once

#include "archiver/actors/messages.hpp"
#include "archiver/runs/sort.hpp"
#include "archiver/verify/file_check.hpp"
#include "archiver/verify/scrubber.hpp"

namespace regrow::archiver {

// The actor that sorts sealed workspaces into runs, one at a time. It rests between steps, unless ingest
// hurries it.
class Sorter : public Worker<SorterRef> {
 public:
  using Worker::Worker;

  void on(RunJob& job) {
    REGROW_ASSERT(!sort_);
    step_bytes_ = std::max(job.workspace->range().size() / kSortSteps, kPageBlockBytes);
    sort_.emplace(*folder_.store, *folder_.metadata, std::move(job));
    ++number_;
    step(step_bytes_);
  }

  void on(StepDue& due) {
    if (sort_ && due.job == number_) step(step_bytes_);
  }

  void on(HurrySort&) {
    if (sort_) step(SIZE_MAX);
  }

 private:
  void step(std::size_t bytes) {
    const Result<std::optional<RunInfo>> run = sort_->step(bytes);
    if (run && !*run) return post_after(self(), time_at_rate(bytes, kUnhurriedSortRate), StepDue{number_});
    sort_.reset();
    post(ingest_, RunWritten{run.map([](const std::optional<RunInfo>& written) { return *written; })});
  }

  std::size_t step_bytes_ = 0;
  std::optional<Sort> sort_;
  std::uint64_t number_ = 0;
};

// The actor that merges runs. It does one merge at a time, in steps that keep to `archiver.merge_rate`.
class Merger : public Worker<MergerRef> {
 public:
  Merger(std::shared_ptr<Resources> resources, IngestRef ingest, const Settings& settings)
      : Worker(std::move(resources), std::move(ingest)), rate_(settings.archiver.merge_rate) {}

  void on(MergeJob& job) {
    REGROW_ASSERT(!merge_);
    merge_.emplace(folder_, std::move(job));
    ++number_;
    schedule_step();
  }

  void on(StepDue& step) {
    if (!merge_ || step.job != number_) return;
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
    post_after(self(), std::max(next_step_ - resources_->ports.now(), Duration{}), StepDue{number_});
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

// The actor that removes files, because an unlink can take long, and that checks that the other files are
// still there.
class Sweeper : public Worker<SweeperRef> {
 public:
  using Worker::Worker;

  void on(RemoveFile& file) {
    // A file that cannot be removed now is removed after the next start.
    resources_->jobs.note("the archiver cannot delete tail files that it has sorted",
                          allow_missing(folder_.disk.remove(file.path)));
    post(ingest_, FileRemoved{});
  }

  void on(Garbage& garbage) {
    if (!succeeded(garbage.remove(folder_))) leftovers_.push_back(std::move(garbage));
  }

  // Only the sweeper removes an archive's files, and it handles ingest's messages in order. So a file that
  // ingest listed here cannot have been removed on purpose since.
  void on(CheckFiles& request) {
    if (request.fatal) return resources_->ports.halt(*request.fatal);
    while (!leftovers_.empty() && succeeded(leftovers_.back().remove(folder_))) leftovers_.pop_back();
    if (leftovers_.empty()) resources_->jobs.note(kFails, {});
    const Result<std::vector<RunInfo>> missing = find_missing_runs(folder_, request.archives);
    if (!missing) return resources_->ports.halt(missing.error());
    for (const RunInfo& run : *missing) {
      post(ingest_, RunFailure{run, {Errc::gap, fmt::format("the run {} has vanished", run.file_name())}});
    }
    post_after(ingest_, kUpkeepInterval, UpkeepDue{});
  }

 private:
  static constexpr const char* kFails = "the archiver cannot delete needless files, so its disk fills";

  bool succeeded(const Status& removal) {
    if (!removal) resources_->jobs.note(kFails, removal);
    return removal.has_value();
  }

  std::vector<Garbage> leftovers_;  // Garbage that could not be removed, to be tried again.
};

}  // namespace regrow::archiver
