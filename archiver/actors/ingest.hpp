#pragma once

#include <deque>

#include "archiver/actors/backlog_desk.hpp"
#include "archiver/actors/bucket_desk.hpp"
#include "archiver/archive/report.hpp"
#include "common/telemetry/log.hpp"

namespace regrow::archiver {

// Owns the archives. It stores appends, and holds them back while the run writer or the sweeper is behind.
class Ingest : public Actor<IngestRef> {
 public:
  struct Partners {
    ReaderRef urgent;
    ReaderRef background;
    ReaderRef inquirer;
    VerifierRef verifier;
    RunWriterRef run_writer;
    MergerRef merger;  // Null if merging is off.
    SweeperRef sweeper;
  };

  Ingest(std::shared_ptr<Resources> resources, ArchiveSet archives)
      : resources_(std::move(resources)),
        archives_(std::move(archives)),
        disks_(resources_->ports.disk().describe(resources_->folder->path).value_or(FolderFacts()).disks) {}

  // Before the first message.
  void connect(Partners partners, std::unique_ptr<BucketDesk> bucket) {
    bucket_ = std::move(bucket);
    partners_ = std::move(partners);
    publish_views();
  }

  void on(Begin&) {
    retire_garbage();
    hand_out_work();
    tend_merge();
    if (bucket_) bucket_->upload(archives_);
  }

  void on(UploadDue&) { bucket_->upload(archives_); }

  void on(TailUploaded& uploaded) {
    bucket_->on_uploaded(uploaded);
    bucket_->tend_stop(archives_);
  }

  void on(Stop& stop) { bucket_->begin_stop(std::move(stop.stopped), archives_); }

  void on(Call& call) {
    if (const Status is_ours = check_not_fenced();
        !is_ours && call.request.is<Append, Attach, TakeOver, Trim, Drop>()) {
      call.answer(is_ours.error());
    } else if (std::holds_alternative<Append>(call.request.body)) {
      waiting_.push_back(std::move(call));
      serve_appends();
    } else if (const auto* attach = std::get_if<Attach>(&call.request.body)) {
      acknowledge(call, archives_.attach(call.request.identity, *attach));
      hand_out_work();
      serve_appends();
    } else if (const auto* take_over = std::get_if<TakeOver>(&call.request.body)) {
      acknowledge(call, archives_.take_over(call.request.identity, *take_over));
      refuse_old_epochs();
    } else if (const auto* trim = std::get_if<Trim>(&call.request.body)) {
      acknowledge(call, archives_.trim(call.request.identity, trim->lsn));
      retire_garbage();
      tend_merge();
    } else if (call.request.is<Drop>()) {
      acknowledge(call, archives_.drop(call.request.identity.database).map([] { return Lsn{}; }));
      refuse_old_epochs();
      retire_garbage();
      tend_merge();
      serve_appends();
    } else if (call.request.is<StatusQuery>()) {
      call.answer(status(call.caller));
    } else {
      if (std::optional<Call> ready = backlogs_.admit(std::move(call))) hand_back(std::move(*ready));
      tend_backlogs();
    }
  }

  void on(BacklogStep&) {
    is_step_due_ = false;
    backlogs_.step();
    resources_->jobs.note("the archiver cannot sort log that it has only copied", backlogs_.health());
    publish_views();
    hand_out_work();
  }

  void on(ForkLocated& located) {
    const Request& request = located.call.request;
    const Status forked =
        archives_.fork(request.identity, std::get<Fork>(request.body).origin, located.handover.state);
    acknowledge(located.call, forked.map([&] { return std::move(located.handover); }));
  }

  void on(ViewsTaken& taken) {
    const auto retiring = retiring_.find(taken.receipt);
    if (--retiring->second.awaited > 0) return;
    post(partners_.sweeper, std::move(retiring->second.garbage));
    retiring_.erase(retiring);
  }

  void on(MergeEnded& ended) {
    if (ended.run) {
      archives_.add_merged_run(*ended.run);
      ++totals_.merges;
      totals_.merged_bytes += ended.run->file_bytes;
      resources_->jobs.note(kMergeFails, {});
    } else if (is_merge_wanted()) {
      ++totals_.failed_merges;
      resources_->jobs.note(kMergeFails, Failure(ended.run.error()));
    }
    merging_.clear();
    retire_garbage();
    tend_merge();
  }

  void on(RunWritten& written) {
    writing_.reset();
    if (written.run) {
      archives_.add_run(*written.run);
      last_run_ = {};
      tend_merge();
    } else {
      const Error& error = written.run.error();
      const bool is_news = last_run_.has_value();
      last_run_ =
          fail(error.code, "cannot write a run: {}; archiving resumes once the disk takes it", error.message);
      if (is_news) log::error("{}", last_run_.error().message);
    }
    retire_garbage();
    hand_out_work();
    serve_appends();
  }

  void on(FileRemoved&) {
    --removing_;
    serve_appends();
  }

  void on(InspectionDue&) {
    const Result<bool> has_resumed = archives_.review_disk();
    if (!has_resumed) return post(partners_.sweeper, Inspect{{}, has_resumed.error()});
    if (*has_resumed) {
      retire_garbage();
      hand_out_work();
      tend_merge();
      serve_appends();
    }
    if (++inspections_ % (kLingeringInterval / kInspectionInterval) == 0) {
      archives_.seal_lingering();
      backlogs_.retry();
      hand_out_work();
    }
    tend_backlogs();
    if (bucket_) bucket_->tend_stop(archives_);
    post(partners_.sweeper, Inspect{archives_.inventories()});
  }

  void on(RunFailure& failure) {
    if (!archives_.note_damage(failure.run)) return;
    log::error("{}", failure.error.message);
    ++totals_.damaged_runs;
    publish_views();
  }

  void on(RunHealed& healed) {
    if (!archives_.note_damage(healed.run, false)) return;
    log::info("the run {} is sound again", healed.run.file_name());
    publish_views();
    tend_merge();
  }

  void on(Reported& reported) {
    totals_.scrubbed_bytes = resources_->scrubbed_bytes;
    Report report = make_report(status({}), totals_,
                                !last_run_      ? last_run_
                                : !last_append_ ? last_append_
                                                : check_not_fenced());
    report_failing_jobs(report, resources_->jobs.warnings().size() + (last_run_ ? 0 : 1));
    if (bucket_) report_bucket(report, bucket_->store(), bucket_->health());
    reported(std::move(report));
  }

 private:
  static constexpr const char* kMergeFails = "the archiver cannot merge runs, so restores grow slower";

  struct Retiring {
    Garbage garbage;
    std::size_t awaited = 0;  // Readers that may still use it.
  };

  std::array<const ReaderRef*, 3> readers() const {
    return {&partners_.urgent, &partners_.background, &partners_.inquirer};
  }

  Status check_not_fenced() const { return bucket_ ? bucket_->store().check_not_fenced() : Status(); }

  void hand_back(Call call) {
    publish_views();
    call.is_past_backlog = true;
    const auto* lookup = std::get_if<Lookup>(&call.request.body);
    const ReaderRef& reader = lookup == nullptr ? partners_.inquirer
                              : lookup->urgent  ? partners_.urgent
                                                : partners_.background;
    post(reader, std::move(call));
  }

  // Each step goes round by the mailbox, so appends get their turn.
  void tend_backlogs() {
    for (Call& call : backlogs_.take_ready()) hand_back(std::move(call));
    if (backlogs_.has_work() && !std::exchange(is_step_due_, true)) post(self(), BacklogStep{});
  }

  void refuse_old_epochs() {
    for (Call& call : std::exchange(waiting_, {})) {
      if (const Result<Archive*> archive = archives_.find(call.request.identity); archive) {
        waiting_.push_back(std::move(call));
      } else {
        call.answer(archive.error());
      }
    }
  }

  void serve_appends() {
    for (; !waiting_.empty(); waiting_.pop_front()) {
      Call& call = waiting_.front();
      if (removing_ < kMaxSpentTailFiles && archives_.has_room()) {
        const Result<Lsn> end = archives_.append(call.request.identity, std::get<Append>(call.request.body));
        // Any other error is the sender's.
        if (end || end.error().code == Errc::io || end.error().code == Errc::no_space)
          last_append_ = end.map([](Lsn) {});
        acknowledge(call, end);
        hand_out_work();
      } else if (!last_run_) {
        call.answer(last_run_.error());
      } else {
        return;
      }
    }
  }

  // The views go first, so that a lookup made after the answer finds all that the answer covers.
  template <class Answer>
  void acknowledge(Call& call, const Answer& answer) {
    publish_views();
    call.answer(answer);
  }

  void publish_views(Views views = {}) {
    views.changed = archives_.take_changed_views();
    views.dropped = archives_.take_dropped_views();
    if (views.changed.empty() && views.dropped.empty() && views.receipt == 0) return;
    for (const ReaderRef* reader : readers()) post(*reader, views);
    post(partners_.verifier, std::move(views));
  }

  // Publishes the views too.
  void retire_garbage() {
    std::set<DatabaseId> busy;
    if (writing_) busy.insert(*writing_);
    if (!merging_.empty()) busy.insert(merging_.front().database);
    Garbage garbage = archives_.release_garbage(busy);
    if (garbage.empty()) return publish_views();
    totals_.retired_runs += garbage.runs.size();
    publish_views({.retired = garbage.runs, .receipt = ++last_receipt_});
    retiring_[last_receipt_] = {std::move(garbage), readers().size() + 1};
  }

  bool is_merge_wanted() const {
    return std::all_of(merging_.begin(), merging_.end(),
                       [&](const RunInfo& run) { return archives_.has_run(run); });
  }

  void tend_merge() {
    if (!is_merge_wanted()) post(partners_.merger, AbandonMerge{});
    if (!partners_.merger || !merging_.empty()) return;
    std::optional<MergeJob> job = archives_.next_merge();
    if (!job) return resources_->jobs.note(kMergeFails, {});
    merging_ = job->inputs;
    post(partners_.merger, std::move(*job));
  }

  void hand_out_work() {
    tend_backlogs();
    for (std::string& path : archives_.release_tail_files()) {
      ++removing_;
      post(partners_.sweeper, RemoveFile{std::move(path)});
    }
    if (!writing_) begin_run();
    if (writing_ && archives_.is_sorting_behind()) post(partners_.run_writer, HurrySort{});
  }

  void begin_run() {
    std::optional<RunJob> job = archives_.next_job();
    if (!job) {
      last_run_ = {};
      return;
    }
    writing_ = job->identity.database;
    if (last_run_) {
      post(partners_.run_writer, std::move(*job));
    } else {
      post_after(partners_.run_writer, kRunRetryDelay, std::move(*job));
    }
  }

  std::vector<ArchiveStatus> status(const Caller& caller) const {
    std::vector<ArchiveStatus> all = archives_.status();
    std::erase_if(all, [&](const ArchiveStatus& archive) {
      return !caller.may(Right::observe, archive.identity.database) &&
             !caller.may(Right::administer, archive.origin.parent);
    });
    for (ArchiveStatus& archive : all) {
      archive.disks = disks_;
      archive.settings = resources_->settings.waiting();
      for (std::string& warning : resources_->jobs.warnings()) archive.warnings.push_back(std::move(warning));
      if (!last_run_) archive.warnings.push_back(last_run_.error().message);
      if (bucket_) bucket_->describe(archive);
    }
    return all;
  }

  std::shared_ptr<Resources> resources_;
  ArchiveSet archives_;
  BacklogDesk backlogs_{archives_};
  bool is_step_due_ = false;
  std::vector<std::string> disks_;
  Partners partners_;
  std::unique_ptr<BucketDesk> bucket_;  // Null without one.
  std::deque<Call> waiting_;  // They keep their places in the gateway's queue, which bounds this one.
  std::optional<DatabaseId> writing_;
  Status last_run_;
  Status last_append_;
  std::size_t removing_ = 0;
  std::vector<RunInfo> merging_;
  std::map<std::uint64_t, Retiring> retiring_;  // By receipt.
  std::uint64_t last_receipt_ = 0;
  std::int64_t inspections_ = 0;
  Totals totals_;
};

}  // namespace regrow::archiver
