#pragma once

#include "backupd/actors/messages.hpp"
#include "backupd/protocol.hpp"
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
    return ref;
  }

  Writer(Ports& ports, std::shared_ptr<Resources> resources, Catalog catalog, std::vector<ReaderRef> readers)
      : ports_(ports),
        resources_(std::move(resources)),
        catalog_(std::move(catalog)),
        uploads_(*resources_->folder.files, catalog_),
        readers_(std::move(readers)) {}

  void on(Calls& batch) {
    for (Call& call : batch.calls) {
      const std::shared_ptr<const CatalogView> before = catalog_.view();
      Bytes reply = answer(std::exchange(call.request, {}));
      // Before the reply, so that no reader denies a backup that a caller has heard of.
      if (catalog_.view() != before) {
        for (const ReaderRef& reader : readers_) post(reader, CatalogChanged{catalog_.view()});
      }
      batch.limit->release(call.cost);
      batch.socket->send_one(std::move(call.peer), std::move(reply));
    }
    schedule_check();
  }

  void on(CheckUploads& /*check*/) {
    check_scheduled_ = false;
    uploads_.discard_idle(ports_.now());
    schedule_check();
  }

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
    return encode_reply(request.id, attach(request.identity, std::get<Attach>(request.body)));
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

  void schedule_check() {
    if (uploads_.empty() || std::exchange(check_scheduled_, true)) return;
    post_after(caf::actor_cast<WriterRef>(self_), kUploadCheckInterval, CheckUploads{});
  }

  std::int64_t unix_ms() {
    return std::chrono::duration_cast<std::chrono::milliseconds>(ports_.utc().time_since_epoch()).count();
  }

  Ports& ports_;
  std::shared_ptr<Resources> resources_;
  Catalog catalog_;
  Uploads uploads_;
  std::vector<ReaderRef> readers_;
  caf::actor_addr self_;  // Weak, so that the actor does not own itself.
  bool check_scheduled_ = false;
};

}  // namespace regrow::backupd
