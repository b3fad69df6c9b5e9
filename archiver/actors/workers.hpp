#pragma once

#include <map>

#include "archiver/actors/messages.hpp"
#include "archiver/inspection.hpp"
#include "common/telemetry/log.hpp"

namespace regrow::archiver {

// Answers lookups from its own copy of the views and its own cache, so it shares nothing that needs a lock.
class LookupWorker {
 public:
  LookupWorker(std::shared_ptr<const ArchiveFolder> folder, std::shared_ptr<Gateway> gateway,
               IngestRef ingest)
      : folder_(std::move(folder)),
        gateway_(std::move(gateway)),
        ingest_(std::move(ingest)),
        reader_(*folder_->store) {}

  void on(Views& views) {
    for (ArchiveView& view : views.changed) std::swap(views_[view.identity.database], view);
  }

  void on(Call& call) { call.answer(look_up(call.request)); }

 private:
  Result<Slice> look_up(const Request& request) {
    const auto found = views_.find(request.identity.database);
    if (found == views_.end()) return unknown_database(request.identity.database);
    REGROW_TRY(check_epoch(found->second.identity, request.identity));
    Result<Slice> slice = reader_.read(found->second, std::get<Lookup>(request.body));
    // Before the answer, so that a status asked for afterwards no longer counts on the run.
    if (const auto& run = reader_.damaged_run(); run && reported_.insert(run->file_name()).second) {
      log::error("{}", slice.error().message);
      post(ingest_, RunDamaged{*run});
    }
    return slice;
  }

  std::shared_ptr<const ArchiveFolder> folder_;
  std::shared_ptr<Gateway> gateway_;
  IngestRef ingest_;
  ArchiveReader reader_;
  std::set<std::string> reported_;  // The names of runs.
  std::map<DatabaseId, ArchiveView> views_;
};

class RunWorker {
 public:
  RunWorker(std::shared_ptr<const ArchiveFolder> folder, IngestRef ingest)
      : folder_(std::move(folder)), ingest_(std::move(ingest)) {}

  void on(RunJob& job) { post(ingest_, RunWritten{job.perform(*folder_)}); }

 private:
  std::shared_ptr<const ArchiveFolder> folder_;
  IngestRef ingest_;
};

class Sweeper {
 public:
  Sweeper(Ports& ports, std::shared_ptr<const ArchiveFolder> folder, IngestRef ingest)
      : ports_(ports), folder_(std::move(folder)), ingest_(std::move(ingest)) {}

  void on(RemoveFile& file) {
    if (const Status removed = folder_->disk.remove(file.path); !removed) {
      log::warning("a needless tail file stays until the next start: {}", removed.error().message);
    }
    post(ingest_, FileRemoved{});
  }

  // It alone removes files, in the order of its messages, so all that an inventory names must be there.
  void on(Inspect& request) {
    const Result<std::vector<RunInfo>> missing = inspect(*folder_, request.archives);
    if (!missing) return ports_.halt(missing.error());
    for (const RunInfo& run : *missing) {
      log::error("the run {} has vanished", run.file_name());
      post(ingest_, RunDamaged{run});
    }
    post_after(ingest_, kInspectionInterval, InspectionDue{});
  }

 private:
  Ports& ports_;
  std::shared_ptr<const ArchiveFolder> folder_;
  IngestRef ingest_;
};

}  // namespace regrow::archiver
