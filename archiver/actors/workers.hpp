#pragma once

#include <map>

#include "archiver/actors/messages.hpp"
#include "common/telemetry/log.hpp"

namespace regrow::archiver {

// Answers lookups from its own copy of the views and its own cache, so it shares nothing that needs a lock.
class LookupWorker {
 public:
  LookupWorker(std::shared_ptr<const ArchiveFolder> folder, std::shared_ptr<Gateway> gateway)
      : folder_(std::move(folder)), gateway_(std::move(gateway)), reader_(*folder_->store) {}

  void on(Views& views) {
    for (ArchiveView& view : views.changed) std::swap(views_[view.identity.database], view);
  }

  void on(Call& call) { call.answer(look_up(call.request)); }

 private:
  Result<Slice> look_up(const Request& request) {
    const auto found = views_.find(request.identity.database);
    if (found == views_.end()) return unknown_database(request.identity.database);
    REGROW_TRY(check_epoch(found->second.identity, request.identity));
    return reader_.read(found->second, std::get<Lookup>(request.body));
  }

  std::shared_ptr<const ArchiveFolder> folder_;
  std::shared_ptr<Gateway> gateway_;
  ArchiveReader reader_;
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
  Sweeper(std::shared_ptr<const ArchiveFolder> folder, IngestRef ingest)
      : folder_(std::move(folder)), ingest_(std::move(ingest)) {}

  void on(RemoveFile& file) {
    if (const Status removed = folder_->disk.remove(file.path); !removed) {
      log::warning("a needless tail file stays until the next start: {}", removed.error().message);
    }
    post(ingest_, FileRemoved{});
  }

 private:
  std::shared_ptr<const ArchiveFolder> folder_;
  IngestRef ingest_;
};

}  // namespace regrow::archiver
