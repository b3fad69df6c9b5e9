#pragma once

#include "backupd/actors/messages.hpp"
#include "backupd/protocol.hpp"
#include "backupd/report.hpp"
#include "backupd/uploads.hpp"

namespace regrow::backupd {

// Owns the catalog and the uploads, and answers `attach`, `store` and `finish`.
class Writer {
 public:
  static WriterRef start(ActorRuntime& runtime, Ports& ports, std::shared_ptr<Resources> resources,
                         Catalog catalog, std::vector<ReaderRef> readers) {
    auto writer =
        std::make_shared<Writer>(ports, std::move(resources), std::move(catalog), std::move(readers));
    auto ref = spawn<WriterRef>(runtime, writer);
    writer->self_ = ref.address();
    post(ref, InspectionDue{});
    return ref;
  }

  Writer(Ports& ports, std::shared_ptr<Resources> resources, Catalog catalog, std::vector<ReaderRef> readers)
      : ports_(ports),
        resources_(std::move(resources)),
        catalog_(std::move(catalog)),
        uploads_(*resources_->folder.files, catalog_),
        readers_(std::move(readers)),
        published_(catalog_.view()),
        disks_(ports.disk().describe(resources_->folder.path).value_or(FolderFacts()).disks) {}

  void on(Calls& batch) {
    for (Call& call : batch.calls) {
      Bytes reply = answer(std::exchange(call.request, {}));
      // Before the reply, so that no reader denies a backup that a caller has heard of.
      publish_view();
      batch.limit->release(call.cost);
      batch.socket->send_one(std::move(call.peer), std::move(reply));
    }
  }

  void on(Damage& damage) {
    catalog_.note_damage(damage);
    publish_view();
  }

  void on(InspectionDue& /*due*/) {
    const Status intact = catalog_.inspect(ports_.disk(), resources_->folder.path);
    if (!intact) return ports_.halt(intact.error());
    publish_view();
    uploads_.discard_idle(ports_.now());
    post_after(caf::actor_cast<WriterRef>(self_), kInspectionInterval, InspectionDue{});
  }

  void on(Reported& reported) { reported(make_report(*catalog_.view())); }

  void on(Stop& stop) {
    uploads_.discard_all();
    stop.stopped();
  }

 private:
  Bytes answer(const Request& request) {
    if (const auto* pages = std::get_if<StorePages>(&request.body)) {
      return encode_reply(request.id, uploads_.store(request.identity, *pages, ports_.now()));
    }
    if (const auto* last = std::get_if<FinishBackup>(&request.body)) {
      return encode_reply(request.id, finish(request.identity, *last));
    }
    return encode_reply(request.id, attach(request.identity, std::get<Attach>(request.body)), disks_);
  }

  Result<BackupList> attach(Identity identity, const Attach& request) {
    REGROW_TRY(catalog_.attach(identity, request.origin, unix_ms()));
    uploads_.discard_before(identity);
    return catalog_.view()->list(identity);
  }

  Result<BackupList> finish(Identity identity, const FinishBackup& request) {
    REGROW_LET(backup, uploads_.finish(identity, request, unix_ms()));
    return BackupList{backup};
  }

  void publish_view() {
    if (std::exchange(published_, catalog_.view()) == catalog_.view()) return;
    for (const ReaderRef& reader : readers_) post(reader, CatalogChanged{published_});
  }

  std::int64_t unix_ms() {
    return std::chrono::duration_cast<std::chrono::milliseconds>(ports_.utc().time_since_epoch()).count();
  }

  Ports& ports_;
  std::shared_ptr<Resources> resources_;
  Catalog catalog_;
  Uploads uploads_;
  std::vector<ReaderRef> readers_;
  std::shared_ptr<const CatalogView> published_;
  std::vector<std::string> disks_;
  caf::actor_addr self_;  // Weak, so that the actor does not own itself.
};

}  // namespace regrow::backupd
