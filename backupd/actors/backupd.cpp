#include "backupd/actors/backupd.hpp"

#include "backupd/actors/gateway.hpp"
#include "backupd/actors/reader.hpp"
#include "backupd/actors/roller.hpp"
#include "backupd/actors/verifier.hpp"
#include "backupd/actors/writer.hpp"
#include "common/daemon/uploader.hpp"
#include "common/wire/address.hpp"

namespace regrow::backupd {
namespace {

class Backupd final : public Daemon {
 public:
  Backupd(std::shared_ptr<Resources> resources, WriterRef writer)
      : resources_(std::move(resources)), writer_(std::move(writer)) {}
  ~Backupd() override { close(); }

  void stop(std::function<void()> stopped) override {
    close();
    post(writer_, Stop{std::move(stopped)});
  }

  void report(const Reported& reported) override { post(writer_, reported); }
  SettingsTracker* settings_tracker() override { return &resources_->settings; }

 private:
  void close() {
    if (resources_->socket) resources_->socket->close();
    resources_->writer_link.close();
    resources_->roller_link.close();
  }

  std::shared_ptr<Resources> resources_;
  WriterRef writer_;
};

template <class Ref>
Network::Receiver replies_to(Ref actor) {
  return [actor = std::move(actor)](Socket&, std::vector<Packet> packets) {
    post(actor, ArchiveReplies{std::move(packets)});
  };
}

Gateway start_lanes(const Settings& settings, ActorRuntime& runtime,
                    const std::shared_ptr<Resources>& resources, const WriterRef& writer) {
  const auto reader_lane = [&](const char* name, std::size_t limit, std::size_t max_cached_ranges) {
    const auto reader = std::make_shared<Reader>(resources, writer, max_cached_ranges);
    const auto ref = spawn<ReaderRef>(runtime, reader);
    reader->connect(ref);
    return Lane(name, limit, ref);
  };
  const auto verifier = std::make_shared<Verifier>(resources, settings);
  const auto verifier_ref = spawn<VerifierRef>(runtime, verifier);
  verifier->connect(verifier_ref, writer);
  return {reader_lane("urgent pages", kMaxQueuedPageFetches, kPageReaderCachedRanges),
          reader_lane("urgent ranges", kMaxQueuedRangePages, kRangeReaderCachedRanges),
          reader_lane("background fetches", kMaxQueuedRangePages, kRangeReaderCachedRanges),
          reader_lane("listings", kMaxQueuedLists, kRangeReaderCachedRanges),
          Lane("verifications", kMaxQueuedVerifications, verifier_ref),
          Lane("writes", kMaxQueuedWriteBytes, writer)};
}

}  // namespace

Result<std::unique_ptr<Daemon>> start(const Settings& settings, Ports& ports, ActorRuntime& runtime) {
  REGROW_LET(folder, open_folder(ports, settings.backup.dir, settings.store));
  const auto resources = std::make_shared<Resources>(std::move(folder), settings, ports);
  Result<Catalog> catalog = Catalog::open(*resources->folder.files, *resources->folder.records);
  if (!catalog) return with_context(catalog.error(), fmt::format("cannot open {}", settings.backup.dir));
  resources->view.set(catalog->view());
  if (const std::shared_ptr<BucketStore>& bucket = resources->folder.bucket) {
    REGROW_TRY(bucket->finish_takeover());
    Uploader::start(runtime, {resources, bucket.get()});
  }

  const auto roller = std::make_shared<Roller>(ports, resources, settings.backup.roll_forward_rate);
  const auto roller_ref = spawn<RollerRef>(runtime, roller);
  const auto writer = std::make_shared<Writer>(settings, ports, resources, std::move(*catalog), roller_ref);
  const auto writer_ref = spawn<WriterRef>(runtime, writer);
  // From here on, a failure closes the sockets.
  auto daemon = std::make_unique<Backupd>(resources, writer_ref);
  resources->writer_link.set_receiver(replies_to(writer_ref));
  resources->roller_link.set_receiver(replies_to(roller_ref));
  roller->connect(roller_ref, writer_ref);
  if (!settings.archiver.address.empty()) REGROW_TRY(writer->connect_to_archiver(settings.archiver.address));
  writer->connect(writer_ref);

  REGROW_LET(socket, ports.network().listen(settings.backup.listen_address(),
                                            start_lanes(settings, runtime, resources, writer_ref)));
  resources->socket = socket;
  log::info("serving at {} from {}; databases: {}", short_address(settings.backup.address),
            settings.backup.dir, resources->view.get()->databases.size());
  return daemon;
}

}  // namespace regrow::backupd
