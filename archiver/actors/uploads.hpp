#pragma once

#include "archiver/actors/messages.hpp"
#include "common/telemetry/log.hpp"

namespace regrow::archiver {

// The actor that uploads the newest log as pieces, whenever ingest asks. Its thread may wait for the bucket,
// so no commit does (R13).
class TailUploader : public Worker<TailUploaderRef> {
 public:
  using Worker::Worker;

  void on(UploadTail& order) {
    Status outcome = upload_.step(order.views, order.time);
    post(ingest_, TailUploaded{upload_.uploaded(), std::move(outcome)});
  }

 private:
  TailUpload upload_{folder_};
};

// Has the tail uploaded at the set interval, one upload at a time. It knows how far the uploads have come,
// for the status, and delays a clean stop until the bucket has all log. Ingest owns it, on its own thread.
class UploadScheduler {
 public:
  UploadScheduler(const Resources& resources, Duration interval, IngestRef ingest, TailUploaderRef uploader)
      : resources_(resources),
        interval_(interval),
        ingest_(std::move(ingest)),
        uploader_(std::move(uploader)) {}

  void upload(const ArchiveSet& archives) {
    if (std::exchange(is_uploading_, true)) return;
    begun_ = resources_.ports.now();
    post(uploader_, UploadTail{archives.views(), begun_});
  }

  void on_uploaded(TailUploaded& done) {
    if (!done.outcome && last_upload_) log::error("cannot upload new log: {}", done.outcome.error().message);
    is_uploading_ = false;
    last_upload_ = std::move(done.outcome);
    uploaded_ = std::move(done.uploaded);
    const Duration interval = stopped_ ? Duration(kStopUploadInterval) : interval_;
    post_after(ingest_, std::max(begun_ + interval - resources_.ports.now(), Duration()), UploadDue{});
  }

  // `stopped` is called once the bucket has the whole archive, or an upload fails, or kStopUploadLimit has
  // passed.
  void begin_stop(std::function<void()> stopped, const ArchiveSet& archives) {
    stopped_ = std::move(stopped);
    stop_by_ = resources_.ports.now() + kStopUploadLimit;
    upload(archives);
  }

  void finish_stop_if_due(const ArchiveSet& archives) {
    if (!stopped_) return;
    const std::vector<ArchiveStatus> all = archives.status();
    const bool is_done =
        store().index().pending_bytes() == 0 && std::ranges::all_of(all, [&](const auto& archive) {
          return status_of(archive).uploaded_lsn >= archive.durable_lsn;
        });
    if (!is_done && health() && resources_.ports.now() < stop_by_) return;
    if (!is_done) log::warning("the bucket lacks some of the archive until the next start");
    std::exchange(stopped_, nullptr)();
  }

  // Adds the state of the uploads to an archive's status.
  void describe(ArchiveStatus& archive) const {
    archive.bucket = status_of(archive);
    for (const auto& found :
         {bucket_warnings("the archiver", store(), health()), lifecycle_warnings(store())})
      archive.warnings.insert(archive.warnings.end(), found.begin(), found.end());
    archive.is_fenced = !store().check_not_fenced();
  }

  const BucketStore& store() const { return *resources_.folder->bucket; }
  Status health() const { return last_upload_ ? store().health() : last_upload_; }

 private:
  BucketStatus status_of(const ArchiveStatus& archive) const {
    const auto found = uploaded_.find(archive.identity.database);
    Uploaded uploaded = found == uploaded_.end() ? Uploaded{.caught_up_at = begun_} : found->second;
    // R13: no cluster could come back from a bucket that has lost objects, so nothing counts as uploaded.
    if (!store().is_intact()) uploaded.end = {};
    const Duration lag =
        uploaded.end >= archive.durable_lsn ? Duration() : resources_.ports.now() - uploaded.caught_up_at;
    return {store().index().owner().url, uploaded.end, uploaded.epoch,
            static_cast<std::uint64_t>(lag / std::chrono::milliseconds(1)), store().index().pending_bytes()};
  }

  const Resources& resources_;
  Duration interval_;
  IngestRef ingest_;
  TailUploaderRef uploader_;
  bool is_uploading_ = false;
  Instant begun_ = resources_.ports.now();  // When the last upload began.
  Status last_upload_;
  std::map<DatabaseId, Uploaded> uploaded_;
  std::function<void()> stopped_;  // Set while a stop waits for uploads.
  Instant stop_by_;
};

}  // namespace regrow::archiver
