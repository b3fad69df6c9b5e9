#pragma once

#include "archiver/actors/messages.hpp"
#include "common/telemetry/log.hpp"

namespace regrow::archiver {

// Uploads the tail whenever ingest asks.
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

// Ingest's dealings with the bucket. It has the tail uploaded at the set interval, one upload at a time, and
// knows how far that has come.
class BucketDesk {
 public:
  BucketDesk(const Resources& resources, Duration interval, IngestRef ingest, TailUploaderRef uploader)
      : ports_(resources.ports),
        store_(*resources.folder->bucket),
        interval_(interval),
        ingest_(std::move(ingest)),
        uploader_(std::move(uploader)) {}

  void upload(const ArchiveSet& archives) {
    if (std::exchange(is_uploading_, true)) return;
    begun_ = ports_.now();
    post(uploader_, UploadTail{archives.views(), begun_});
  }

  void on_uploaded(TailUploaded& done) {
    if (!done.outcome && last_upload_) log::error("cannot upload new log: {}", done.outcome.error().message);
    is_uploading_ = false;
    last_upload_ = std::move(done.outcome);
    uploaded_ = std::move(done.uploaded);
    const Duration interval = stopped_ ? Duration(kStopUploadInterval) : interval_;
    post_after(ingest_, std::max(begun_ + interval - ports_.now(), Duration()), UploadDue{});
  }

  // `stopped` is called once the bucket has all, or else after a while.
  void begin_stop(std::function<void()> stopped, const ArchiveSet& archives) {
    stopped_ = std::move(stopped);
    stop_by_ = ports_.now() + kStopUploadLimit;
    upload(archives);
  }

  void tend_stop(const ArchiveSet& archives) {
    if (!stopped_) return;
    const std::vector<ArchiveStatus> all = archives.status();
    const bool is_done =
        store().index().pending_bytes() == 0 && std::ranges::all_of(all, [&](const auto& archive) {
          return status_of(archive).uploaded_lsn >= archive.durable_lsn;
        });
    if (!is_done && health() && ports_.now() < stop_by_) return;
    if (!is_done) log::warning("the bucket lacks some of the archive until the next start");
    std::exchange(stopped_, nullptr)();
  }

  void describe(ArchiveStatus& archive) const {
    archive.bucket = status_of(archive);
    for (const auto& found : {bucket_warnings("the archiver", store(), health()), habit_warnings(store())})
      archive.warnings.insert(archive.warnings.end(), found.begin(), found.end());
    // R11: the history goes on elsewhere, in a later epoch. A node stops when it sees that.
    if (!store().check_not_fenced()) ++archive.identity.epoch;
  }

  const BucketStore& store() const { return store_; }
  Status health() const { return last_upload_ ? store().health() : last_upload_; }

 private:
  BucketStatus status_of(const ArchiveStatus& archive) const {
    const auto found = uploaded_.find(archive.identity.database);
    Uploaded uploaded = found == uploaded_.end() ? Uploaded{.caught_up_at = begun_} : found->second;
    // R13: no cluster could come back.
    if (!store().is_intact()) uploaded.end = {};
    const Duration lag =
        uploaded.end >= archive.durable_lsn ? Duration() : ports_.now() - uploaded.caught_up_at;
    return {store().index().owner().url, uploaded.end, uploaded.epoch,
            static_cast<std::uint64_t>(lag / std::chrono::milliseconds(1)), store().index().pending_bytes()};
  }

  Ports& ports_;
  const BucketStore& store_;
  Duration interval_;
  IngestRef ingest_;
  TailUploaderRef uploader_;
  bool is_uploading_ = false;
  Instant begun_ = ports_.now();
  Status last_upload_;
  std::map<DatabaseId, Uploaded> uploaded_;
  std::function<void()> stopped_;
  Instant stop_by_;
};

}  // namespace regrow::archiver
