#pragma once

#include "archiver/actors/messages.hpp"
#include "archiver/baselines/backlog_loader.hpp"
#include "archiver/bucket/piece_verification.hpp"
#include "archiver/bucket/run_prefetch.hpp"
#include "archiver/history/raw_log.hpp"
#include "archiver/verify/scrubber.hpp"

namespace regrow::archiver {

// The base of the actors that read archives. Each reader has its own copy of the views and its own cache, so
// the readers share nothing that needs a lock.
template <class Ref>
class Reader : public Worker<Ref> {
 public:
  using Worker<Ref>::Worker;

 protected:
  void take(Views& views) {
    for (ArchiveView& view : views.changed) std::swap(views_[view.identity.database], view);
    for (const DatabaseId database : views.dropped) views_.erase(database);
    if (views.retirement != 0) post(ingest_, ViewsTaken{views.retirement});
  }

  // Passes the call to ingest if the views lack log that the call needs, which happens only under
  // archiver/baselines. Gives whether it did. Ingest posts the call back later.
  bool defer(Call& call, const Lineage& lineage) {
    if (!needs_backlog(call, lineage)) return false;
    call.outbox = nullptr;
    post(ingest_, std::move(call));
    return true;
  }

  // Ingest hears of a damaged run before the caller gets its answer, so that a status asked for afterwards no
  // longer counts on that run.
  template <class Answer>
  void answer(Call& call, const Result<Answer>& result, const std::optional<RunInfo>& damaged) {
    if (damaged && !result) post(ingest_, RunFailure{*damaged, result.error()});
    call.answer(result);
  }

  using Worker<Ref>::ingest_;
  ArchiveViews views_;
};

// Answers lookups. One worker serves the urgent lookups, for which transactions wait, and another serves the
// rest.
class LookupWorker : public Reader<LookupRef> {
 public:
  using Reader::Reader;

  void on(Views& views) {
    for (const RunInfo& run : views.retired) reader_.forget(run);
    take(views);
  }

  void on(Call& call) { answer_together({&call, 1}); }

  void on(Calls& batch) {
    if (!folder_.bucket) return answer_all(batch, kMaxLookupsTogether);
    Calls calls = gatherer_.gather(self(), batch);
    answer_all(calls, kMaxRemoteLookupsTogether);
  }

 private:
  void answer_all(std::span<Call> calls, std::size_t most_together) {
    while (!calls.empty()) {
      const std::size_t count = std::min(calls.size(), most_together);
      answer_together(calls.first(count));
      calls = calls.subspan(count);
    }
  }

  // Plans a lookup and announces its reads. Gives nothing if the call has been answered or passed on.
  std::optional<PendingSlice> begin(Call& call) {
    const Result<Lineage> lineage = lineage_of(views_, call.request.identity.database);
    const Status is_served = lineage ? check_epoch(lineage->front().archive->identity, call.request.identity)
                                     : Failure(lineage.error());
    if (!is_served) {
      call.answer(is_served.error());
      return std::nullopt;
    }
    const Lookup& lookup = std::get<Lookup>(call.request.body);
    if (defer(call, *lineage)) return std::nullopt;
    Result<PendingSlice> pending = reader_.begin(*lineage, lookup);
    // After `begin`, whose small reads of indexes would otherwise each fetch a large piece.
    prefetch_.on_lookup(*lineage->front().archive, lookup.lsns.begin);
    if (pending) return std::move(*pending);
    answer<Slice>(call, Failure(pending.error()), reader_.damaged_run());
    return std::nullopt;
  }

  // Begins all the lookups before it finishes any, so that their reads overlap.
  void answer_together(std::span<Call> calls) {
    Socket& socket = *calls.front().reply.socket;
    Bundler replies;
    std::vector<std::pair<Call*, PendingSlice>> begun;
    for (Call& call : calls) {
      call.outbox = &replies;
      if (std::optional<PendingSlice> pending = begin(call)) begun.emplace_back(&call, std::move(*pending));
    }
    for (auto& [call, pending] : begun) {
      const Result<Slice> slice = reader_.finish(std::move(pending));
      answer(*call, slice, reader_.damaged_run());
      if (replies.bytes() >= kLargeReplyBytes) replies.send_on(socket);
    }
    replies.send_on(socket);
  }

  ArchiveReader reader_{*folder_.store};
  RunPrefetch prefetch_{folder_.bucket.get(), *folder_.store};
  BatchGatherer<Call> gatherer_;
};

// Answers locate, history, changedPages, findCommits and readLog, and does the reading for fork.
class HistoryWorker : public Reader<ReaderRef> {
 public:
  using Reader::Reader;

  void on(Views& views) {
    for (const RunInfo& run : views.retired) reader_.forget(run);
    take(views);
  }

  void on(Call& call) {
    const Request& request = call.request;
    const Result<Lineage> lineage = lineage_of(views_, subject_of(request));
    if (lineage && defer(call, *lineage)) return;
    if (const auto* fork = std::get_if<Fork>(&request.body)) {
      Result<Handover> handover = reader_.locate_fork(views_, request.identity.database, fork->origin);
      if (!handover) return conclude(call, handover);
      return post(ingest_, ForkLocated{std::move(call), std::move(*handover)});
    }
    if (!lineage) {
      call.answer(lineage.error());
    } else if (const auto* locate = std::get_if<Locate>(&request.body)) {
      conclude(call, reader_.locate(*lineage, *locate));
    } else if (const auto* query = std::get_if<HistoryQuery>(&request.body)) {
      conclude(call, reader_.history(*lineage, *query));
    } else if (const auto* search = std::get_if<CommitSearch>(&request.body)) {
      conclude(call, check_epoch(lineage->front().archive->identity, request.identity).and_then([&] {
        return reader_.find_commits(*lineage, *search);
      }));
    } else if (const auto* raw = std::get_if<LogQuery>(&request.body)) {
      std::optional<RunInfo> damaged;
      const Result<Bytes> log = read_raw_log(*folder_.store, *lineage, raw->lsns, damaged);
      const auto seal = [&](const Bytes& records) {
        return RawLog::sealed(request.identity.database, raw->lsns.begin, records);
      };
      answer(call, log.map(seal), damaged);
    } else {
      conclude(call, reader_.changed_pages(*lineage, std::get<ChangedPages>(request.body).lsns));
    }
  }

 private:
  template <class Answer>
  void conclude(Call& call, const Result<Answer>& result) {
    answer(call, result, reader_.take_damaged_run());
  }

  HistoryReader reader_{*folder_.store};
};

// Answers verify, and scrubs in between. It reads past the local cache of a bucket, so that it checks what is
// really stored.
class Verifier : public Reader<VerifierRef> {
 public:
  Verifier(std::shared_ptr<Resources> resources, IngestRef ingest, const Settings& settings)
      : Reader(std::move(resources), std::move(ingest)),
        scrubber_(folder_.store->uncached(), settings.archiver.scrub_rate,
                  folder_.bucket ? Duration(settings.store.scrub_interval) : kScrubRest) {}

  void on(Views& views) { take(views); }

  void on(Call& call) {
    const Result<Lineage> lineage = lineage_of(views_, call.request.identity.database);
    if (!lineage) return call.answer(lineage.error());
    const Bytes& cursor = std::get<Verify>(call.request.body).cursor;
    Result<VerifyStep> step = verify_step(folder_.store->uncached(), *lineage, cursor);
    if (step && cursor.empty() && folder_.bucket) {
      const auto problems = verify_tail_in_bucket(folder_, call.request.identity.database);
      if (!problems) return call.answer(problems.error());
      step->problems.insert(step->problems.end(), problems->begin(), problems->end());
    }
    if (step) {
      // An error that may be temporary is reported to the caller, but does not mark the run as damaged.
      std::erase_if(step->failed, [](const RunFailure& failure) { return !shows_damage(failure.error); });
      report(*step);
    }
    call.answer(step);
  }

  void on(ScrubDue&) {
    if (!tail_due_) {
      const Scrubber::Step step = scrubber_.step(views_);
      resources_->scrubbed_bytes += step.verified.bytes;
      resources_->jobs.note("the archiver cannot scrub its runs", step.outcome);
      report(step.verified);
      if (folder_.bucket) tail_due_ = step.finished;
      pause_ = step.pause;
    }
    if (tail_due_) {
      const Status checked = verify_tail_in_bucket(folder_, *tail_due_).map([](const auto&) {});
      resources_->jobs.note("the archiver cannot scrub the newest log in the bucket", checked);
      if (checked) tail_due_.reset();
    }
    post_after(self(), tail_due_ ? kTailRetryPause : pause_, ScrubDue{});
  }

 private:
  static constexpr Duration kTailRetryPause = std::chrono::seconds(5);

  void report(const VerifyStep& step) {
    for (const RunFailure& failure : step.failed) post(ingest_, failure);
    for (const RunInfo& run : step.healed) post(ingest_, RunHealed{run});
  }

  Scrubber scrubber_;
  // A database whose runs are scrubbed, but whose pieces in the bucket are not yet.
  std::optional<DatabaseId> tail_due_;
  Duration pause_{};  // How long to wait before the scrubber's next step.
};

}  // namespace regrow::archiver
