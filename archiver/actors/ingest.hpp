#pragma once

#include <deque>

#include "archiver/actors/uploads.hpp"
#include "archiver/actors/view_publisher.hpp"
#include "archiver/baselines/backlog_loader.hpp"
#include "archiver/server/lease_gate.hpp"
#include "archiver/server/report.hpp"
#include "common/telemetry/log.hpp"

namespace regrow::archiver {

// The archiver's main actor. It owns the archives, answers every request that changes one, and hands the slow
// work to the other actors (messages.hpp). It syncs each append itself, and answers only afterwards. Appends
// wait, in the order in which they came, while the sorter or the sweeper is too far behind.
//
// At most one run and one merge are under way at a time.
class Ingest : public Actor<IngestRef> {
 public:
  Ingest(std::shared_ptr<Resources> resources, ArchiveSet archives, LeaseBook leases, ArchiverMode mode)
      : resources_(std::move(resources)),
        archives_(std::move(archives)),
        leases_(resources_->ports, archives_, std::move(leases)),
        backlogs_(archives_, mode),
        disks_(resources_->ports.disk().describe(resources_->folder->path).value_or(FolderFacts()).disks) {}

  // Call this before the first message, and before the socket listens, so that no reader meets a request
  // without views.
  void connect(Workers workers, std::unique_ptr<UploadScheduler> bucket) {
    bucket_ = std::move(bucket);
    workers_ = std::move(workers);
    views_.publish();
  }

  void on(Begin&) {
    retire_garbage();
    hand_out_work();
    schedule_merge();
    if (bucket_) bucket_->upload(archives_);
  }

  void on(UploadDue&) { bucket_->upload(archives_); }

  void on(TailUploaded& uploaded) {
    bucket_->on_uploaded(uploaded);
    bucket_->finish_stop_if_due(archives_);
  }

  void on(Stop& stop) { bucket_->begin_stop(std::move(stop.stopped), archives_); }

  void on(Call& call) {
    // R11: once another cluster has taken over the bucket, this archive must not change.
    if (const Status is_ours = check_not_fenced();
        !is_ours && call.request.is<Append, Attach, Renew, TakeOver, Trim, Drop>()) {
      call.answer(is_ours.error());
    } else if (std::holds_alternative<Append>(call.request.body)) {
      waiting_appends_.push_back(std::move(call));
      serve_appends();
    } else if (const auto* attach = std::get_if<Attach>(&call.request.body)) {
      acknowledge_with_standing(call, leases_.attach(call.request.identity, *attach));
      hand_out_work();
      serve_appends();
    } else if (const auto* take_over = std::get_if<TakeOver>(&call.request.body)) {
      acknowledge(call, leases_.take_over(call.request.identity, *take_over));
      refuse_old_epochs();
    } else if (const auto* trim = std::get_if<Trim>(&call.request.body)) {
      acknowledge(call, archives_.trim(call.request.identity, trim->lsn));
      retire_garbage();
      schedule_merge();
    } else if (call.request.is<Drop>()) {
      acknowledge(call, leases_.drop(call.request.identity.database).map([] { return Lsn{}; }));
      refuse_old_epochs();
      retire_garbage();
      schedule_merge();
      serve_appends();
    } else if (call.request.is<Renew>()) {
      acknowledge_with_standing(call, leases_.renew(call.request.identity));
    } else if (const auto* release = std::get_if<Release>(&call.request.body)) {
      acknowledge_with_standing(call, leases_.release(call.request.identity, *release));
    } else if (const auto* query = std::get_if<StandingQuery>(&call.request.body)) {
      acknowledge_with_standing(call, leases_.query(call.request.identity.database, *query));
    } else if (call.request.is<StatusQuery>()) {
      call.answer(status(call.caller));
    } else {
      backlogs_.admit(std::move(call));
      serve_backlogs();
    }
  }

  void on(BacklogStep&) {
    resources_->jobs.note("the archiver cannot sort log that it has only copied", backlogs_.step());
    views_.publish();
    hand_out_work();
  }

  void on(ForkLocated& located) {
    const Request& request = located.call.request;
    const Status forked =
        archives_.fork(request.identity, std::get<Fork>(request.body).origin, located.handover.state);
    acknowledge(located.call, forked.map([&] { return std::move(located.handover); }));
  }

  void on(ViewsTaken& taken) { views_.on_taken(taken); }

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
    schedule_merge();
  }

  void on(RunWritten& written) {
    REGROW_ASSERT(writing_);
    writing_.reset();
    if (written.run) {
      archives_.add_run(*written.run);
      last_run_ = {};
      schedule_merge();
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
    REGROW_ASSERT(removing_ > 0);
    --removing_;
    serve_appends();
  }

  void on(UpkeepDue&) {
    const Result<bool> has_resumed = archives_.review_disk();
    if (!has_resumed) return post(workers_.sweeper, CheckFiles{{}, has_resumed.error()});
    if (*has_resumed) {
      leases_.note_losses();
      views_.forget_versions();
      retire_garbage();
      hand_out_work();
      schedule_merge();
      serve_appends();
    }
    if (++upkeeps_ % (kLingeringInterval / kUpkeepInterval) == 0) {
      archives_.seal_lingering();
      backlogs_.retry();
      hand_out_work();
    }
    serve_backlogs();
    if (bucket_) bucket_->finish_stop_if_due(archives_);
    CheckFiles check;
    for (const auto& [database, archive] : archives_.all())
      check.archives.push_back(archive.expected_files());
    post(workers_.sweeper, std::move(check));
  }

  void on(RunFailure& failure) {
    if (!archives_.note_damage(failure.run)) return;
    log::error("{}", failure.error.message);
    ++totals_.damaged_runs;
    views_.publish();
  }

  void on(RunHealed& healed) {
    if (!archives_.note_damage(healed.run, false)) return;
    log::info("the run {} is sound again", healed.run.file_name());
    views_.publish();
    schedule_merge();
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

  Status check_not_fenced() const { return bucket_ ? bucket_->store().check_not_fenced() : Status(); }

  // The seam to archiver/baselines, which has nothing to do unless an archive has a backlog. Each step of
  // loading goes through the mailbox, so that appends get their turn in between.
  void serve_backlogs() {
    for (Call& call : backlogs_.take_ready()) {
      views_.publish();
      const auto* lookup = std::get_if<Lookup>(&call.request.body);
      const ReaderRef lookups =
          lookup != nullptr && lookup->urgent ? ReaderRef(workers_.urgent) : workers_.background;
      post(lookup != nullptr ? lookups : workers_.history, std::move(call));
    }
    if (backlogs_.request_step()) post(self(), BacklogStep{});
  }

  // R11: an append that was waiting when its epoch ended, or when its clone was dropped, is refused at once.
  void refuse_old_epochs() {
    for (Call& call : std::exchange(waiting_appends_, {})) {
      if (const Result<Archive*> archive = archives_.find(call.request.identity); archive) {
        waiting_appends_.push_back(std::move(call));
      } else {
        call.answer(archive.error());
      }
    }
  }

  // Stores the waiting appends while there is room. If there is none and the sorter fails, waiting would not
  // help, so the appends get the sorter's error.
  void serve_appends() {
    for (; !waiting_appends_.empty(); waiting_appends_.pop_front()) {
      Call& call = waiting_appends_.front();
      if (removing_ < kMaxSpentTailFiles && archives_.has_room()) {
        const Result<Lsn> end = archives_.append(call.request.identity, std::get<Append>(call.request.body));
        // Only a failure of the disk makes the archiver unready. Any other error is the sender's fault.
        if (end || end.error().code == Errc::io || end.error().code == Errc::no_space)
          last_append_ = end.map([](Lsn) {});
        acknowledge_with_standing(call, end);
        hand_out_work();
      } else if (!last_run_) {
        call.answer(last_run_.error());
      } else {
        return;
      }
    }
  }

  // R5: the views are posted before the answer, so that a lookup made after the answer finds all that the
  // answer covers.
  template <class Answer>
  void acknowledge(Call& call, const Answer& answer) {
    views_.publish();
    call.answer(answer);
  }

  void acknowledge_with_standing(Call& call, const Result<Lsn>& end) {
    if (!end) return acknowledge(call, end);
    views_.publish();
    call.send(encode_reply(call.request.id, *end, leases_.standing_after(call.request)));
  }

  // Publishes the views, and has needless files removed once the readers have those views.
  void retire_garbage() {
    std::set<DatabaseId> busy;
    if (writing_) busy.insert(*writing_);
    if (!merging_.empty()) busy.insert(merging_.front().database);
    Garbage garbage = archives_.release_garbage(busy);
    totals_.retired_runs += garbage.runs.size();
    views_.publish(std::move(garbage));
  }

  // False if a trim or a drop has taken an input from the merge that is under way.
  bool is_merge_wanted() const {
    return std::all_of(merging_.begin(), merging_.end(),
                       [&](const RunInfo& run) { return archives_.has_run(run); });
  }

  void schedule_merge() {
    if (!is_merge_wanted()) post(workers_.merger, AbandonMerge{});
    if (!workers_.merger || !merging_.empty()) return;
    std::optional<MergeJob> job = archives_.next_merge();
    if (!job) return resources_->jobs.note(kMergeFails, {});
    merging_ = job->inputs;
    post(workers_.merger, std::move(*job));
  }

  // Posts the tail files that can go to the sweeper, and the next sealed workspace to the sorter.
  void hand_out_work() {
    serve_backlogs();
    for (std::string& path : archives_.release_tail_files()) {
      ++removing_;
      post(workers_.sweeper, RemoveFile{std::move(path)});
    }
    if (!writing_) begin_run();
    if (writing_ && archives_.is_sorting_behind()) post(workers_.sorter, HurrySort{});
  }

  void begin_run() {
    std::optional<RunJob> job = archives_.next_job();
    if (!job) {
      last_run_ = {};
      return;
    }
    writing_ = job->identity.database;
    if (last_run_) {
      post(workers_.sorter, std::move(*job));
    } else {
      post_after(workers_.sorter, kRunRetryDelay, std::move(*job));
    }
  }

  // The status of the archives that the caller may see.
  std::vector<ArchiveStatus> status(const Caller& caller) {
    std::vector<ArchiveStatus> all = archives_.status();
    std::erase_if(all, [&](const ArchiveStatus& archive) {
      return !caller.may(Right::observe, archive.identity.database) &&
             !caller.may(Right::administer, archive.origin.parent);
    });
    for (ArchiveStatus& archive : all) {
      archive.disks = disks_;
      archive.standing = leases_.standing(archive.identity.database);
      archive.settings = resources_->settings.waiting();
      for (std::string& warning : resources_->jobs.warnings()) archive.warnings.push_back(std::move(warning));
      if (!last_run_) archive.warnings.push_back(last_run_.error().message);
      if (bucket_) bucket_->describe(archive);
    }
    return all;
  }

  std::shared_ptr<Resources> resources_;
  ArchiveSet archives_;
  LeaseGate leases_;
  BacklogLoader backlogs_;
  std::vector<std::string> disks_;  // The physical disks under the folder, for the status.
  Workers workers_;
  ViewPublisher views_{archives_, workers_};
  std::unique_ptr<UploadScheduler> bucket_;  // Null without a bucket.
  // These keep their places in ingest's QueueLimit, which bounds their number.
  std::deque<Call> waiting_appends_;
  std::optional<DatabaseId> writing_;  // The database whose run the sorter is writing.
  Status last_run_;                    // The outcome of the sorter's last job.
  Status last_append_;                 // The outcome of the last write to a tail.
  std::size_t removing_ = 0;           // The tail files that the sweeper has yet to remove.
  std::vector<RunInfo> merging_;       // The inputs of the merge that is under way.
  std::int64_t upkeeps_ = 0;
  Totals totals_;
};

}  // namespace regrow::archiver
