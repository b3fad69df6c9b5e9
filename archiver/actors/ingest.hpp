#pragma once

#include <deque>

#include "archiver/actors/messages.hpp"
#include "archiver/report.hpp"
#include "common/telemetry/log.hpp"

namespace regrow::archiver {

// Owns the archives. It stores appends, and holds them back while the run writer or the sweeper is behind.
class Ingest {
 public:
  struct Partners {
    LookupRef urgent;
    LookupRef background;
    RunWriterRef run_writer;
    SweeperRef sweeper;
  };

  Ingest(ArchiveSet archives, std::shared_ptr<Gateway> gateway, std::vector<std::string> disks)
      : archives_(std::move(archives)), gateway_(std::move(gateway)), disks_(std::move(disks)) {}

  // Before the first message.
  void connect(Partners partners) {
    partners_ = std::move(partners);
    publish_views();
  }

  void on(Begin&) { hand_out_work(); }

  void on(Call& call) {
    if (std::holds_alternative<Append>(call.request.body)) {
      waiting_.push_back(std::move(call));
      serve_appends();
    } else if (const auto* attach = std::get_if<Attach>(&call.request.body)) {
      acknowledge(call, archives_.attach(call.request.identity, *attach));
      hand_out_work();
      serve_appends();
    } else if (const auto* take_over = std::get_if<TakeOver>(&call.request.body)) {
      acknowledge(call, archives_.take_over(call.request.identity, *take_over));
      refuse_old_epochs();
    } else {
      call.answer(status(call.caller));
    }
  }

  void on(RunWritten& written) {
    writing_ = false;
    if (written.run) {
      archives_.add_run(*written.run);
      last_run_ = {};
      publish_views();
    } else {
      const Error& error = written.run.error();
      const bool is_news = last_run_.has_value();
      last_run_ =
          fail(error.code, "cannot write a run: {}; archiving resumes once the disk takes it", error.message);
      if (is_news) log::error("{}", last_run_.error().message);
    }
    hand_out_work();
    serve_appends();
  }

  void on(FileRemoved&) {
    --removing_;
    serve_appends();
  }

  void on(InspectionDue&) { post(partners_.sweeper, Inspect{archives_.inventories()}); }

  void on(RunDamaged& damaged) { archives_.note_damaged_run(damaged.run); }

  void on(Reported& reported) { reported(make_report(status({}), last_run_)); }

 private:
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
        acknowledge(call, archives_.append(call.request.identity, std::get<Append>(call.request.body)));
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

  void publish_views() {
    Views views{archives_.take_changed_views()};
    if (views.changed.empty()) return;
    post(partners_.urgent, views);
    post(partners_.background, std::move(views));
  }

  void hand_out_work() {
    for (std::string& path : archives_.release_tail_files()) {
      ++removing_;
      post(partners_.sweeper, RemoveFile{std::move(path)});
    }
    if (writing_) return;
    std::optional<RunJob> job = archives_.next_job();
    if (!job) return;
    writing_ = true;
    if (last_run_) {
      post(partners_.run_writer, std::move(*job));
    } else {
      post_after(partners_.run_writer, kRunRetryDelay, std::move(*job));
    }
  }

  std::vector<ArchiveStatus> status(const Caller& caller) const {
    std::vector<ArchiveStatus> all = archives_.status();
    std::erase_if(all, [&](const ArchiveStatus& archive) {
      return !caller.may(Right::observe, archive.identity.database);
    });
    for (ArchiveStatus& archive : all) {
      archive.disks = disks_;
      if (!last_run_) archive.warnings.push_back(last_run_.error().message);
    }
    return all;
  }

  ArchiveSet archives_;
  std::shared_ptr<Gateway> gateway_;
  std::vector<std::string> disks_;
  Partners partners_;
  std::deque<Call> waiting_;  // They keep their places in the gateway's queue, which bounds this one.
  bool writing_ = false;
  Status last_run_;
  std::size_t removing_ = 0;
};

}  // namespace regrow::archiver
