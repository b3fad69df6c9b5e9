#include "archiver/actors/archiver.hpp"

#include "archiver/actors/ingest.hpp"
#include "archiver/actors/readers.hpp"
#include "archiver/actors/workers.hpp"
#include "common/daemon/uploader.hpp"
#include "common/wire/address.hpp"

namespace regrow::archiver {
namespace {

// Runs on the socket's thread, and passes each request straight to the actor that answers it.
struct Router {
  std::shared_ptr<Gateway> gateway;
  IngestRef ingest;
  ReaderRef urgent;
  ReaderRef background;
  ReaderRef inquirer;
  VerifierRef verifier;

  void operator()(Socket& socket, std::vector<Packet> packets) const {
    Calls urgent_calls;
    for (Packet& packet : packets) route(socket, std::move(packet), urgent_calls);
    if (urgent_calls.calls.empty()) return;
    gateway->had_urgent_lookup.store(true, std::memory_order_relaxed);
    post(urgent, std::move(urgent_calls));
  }

  void route(Socket& socket, Packet packet, Calls& urgent_calls) const {
    const auto message = std::make_shared<const Bytes>(std::move(packet.body));
    Call call{decode_request(*message), nullptr, std::move(packet.peer), &socket, nullptr,
              std::move(packet.caller)};
    if (const auto* error = std::get_if<Error>(&call.request.body)) {
      refuse(call, *error);
    } else if (const Status allowed = authorize(call.caller, call.request); !allowed) {
      refuse(call, allowed.error());
    } else if (call.request.is<Locate, HistoryQuery, ChangedPages, Fork, CommitSearch>()) {
      enqueue(std::move(call), gateway->inquiries, inquirer);
    } else if (call.request.is<Verify>()) {
      enqueue(std::move(call), gateway->verifications, verifier);
    } else if (!call.request.is<Lookup>()) {
      if (call.request.is<Append>()) call.message = message;
      enqueue(std::move(call), gateway->ingest, ingest);
    } else if (call.request.urgent) {
      if (admit(call, gateway->urgent)) urgent_calls.calls.push_back(std::move(call));
    } else {
      enqueue(std::move(call), gateway->background, background);
    }
  }

  static bool admit(Call& call, QueueBound& queue) {
    if (!queue.try_enter(call.queued_bytes())) {
      refuse(call, {Errc::busy, "the archiver has too many such requests waiting; try again shortly"});
      return false;
    }
    call.queue = &queue;
    return true;
  }

  template <class Ref>
  static void enqueue(Call call, QueueBound& queue, const Ref& actor) {
    if (admit(call, queue)) post(actor, std::move(call));
  }

  static void refuse(const Call& call, const Error& error) {
    call.socket->send_one(call.peer, encode_reply(call.request.id, error));
  }
};

class Archiver final : public Daemon {
 public:
  Archiver(std::shared_ptr<Gateway> gateway, IngestRef ingest, bool has_bucket)
      : gateway_(std::move(gateway)), ingest_(std::move(ingest)), has_bucket_(has_bucket) {}
  ~Archiver() override { gateway_->socket->close(); }

  // All that was acknowledged is durable here, so only a bucket has anything left to get.
  void stop(std::function<void()> stopped) override {
    has_bucket_ ? post(ingest_, Stop{std::move(stopped)}) : stopped();
  }
  void report(const Reported& reported) override { post(ingest_, reported); }
  SettingsTracker* settings_tracker() override { return &gateway_->settings; }

 private:
  std::shared_ptr<Gateway> gateway_;
  IngestRef ingest_;
  bool has_bucket_;
};

}  // namespace

Result<std::unique_ptr<Daemon>> start(const Settings& settings, Ports& ports, ActorRuntime& runtime) {
  REGROW_LET(folder,
             ArchiveFolder::open(ports, settings.archiver.dir, settings.archiver.mode, settings.store));
  REGROW_LET(archives, ArchiveSet::recover(folder, settings.archiver.run_size));

  const auto gateway = std::make_shared<Gateway>(settings, ports);
  const auto ingest =
      std::make_shared<Ingest>(std::move(archives), gateway,
                               ports.disk().describe(settings.archiver.dir).value_or(FolderFacts()).disks);
  const auto ingest_ref = spawn<IngestRef>(runtime, ingest);
  const auto lookup_worker = [&] {
    const auto worker = std::make_shared<LookupWorker>(folder, gateway, ingest_ref);
    auto ref = spawn<ReaderRef>(runtime, worker);
    worker->connect(ref);
    return ref;
  };
  const auto verifier = std::make_shared<Verifier>(folder, gateway, ingest_ref);
  const Router router{gateway,
                      ingest_ref,
                      lookup_worker(),
                      lookup_worker(),
                      spawn<ReaderRef>(runtime, std::make_shared<Inquirer>(folder, gateway, ingest_ref)),
                      spawn<VerifierRef>(runtime, verifier)};
  if (settings.archiver.scrub_rate > 0) {
    verifier->start_scrubbing(router.verifier, settings.archiver.scrub_rate,
                              folder->bucket ? Duration(settings.store.scrub_interval) : kScrubRest);
  }
  const auto run_worker = std::make_shared<RunWorker>(folder, ingest_ref);
  const auto run_writer_ref = spawn<RunWriterRef>(runtime, run_worker);
  run_worker->connect(run_writer_ref);
  MergerRef merger_ref;
  if (settings.archiver.merge) {
    const auto merger =
        std::make_shared<Merger>(ports, folder, gateway, ingest_ref, settings.archiver.merge_rate);
    merger_ref = spawn<MergerRef>(runtime, merger);
    merger->connect(merger_ref);
  }
  std::unique_ptr<BucketDesk> bucket;
  if (folder->bucket) {
    Uploader::start(runtime, {folder, folder->bucket.get()});
    bucket = std::make_unique<BucketDesk>(
        ports, folder, settings.store.upload_interval, ingest_ref,
        spawn<TailUploaderRef>(runtime, std::make_shared<TailUploader>(folder, ingest_ref)));
  }
  ingest->connect(
      {ingest_ref, router.urgent, router.background, router.inquirer, router.verifier, run_writer_ref,
       merger_ref,
       spawn<SweeperRef>(runtime, std::make_shared<Sweeper>(ports, folder, gateway, router.ingest))},
      std::move(bucket));

  REGROW_LET(socket, ports.network().listen(settings.archiver.listen_address(), router));
  gateway->socket = socket;
  post(router.ingest, Begin{});
  post(router.ingest, InspectionDue{});
  log::info("serving the archive in {} on {}", settings.archiver.dir,
            short_address(settings.archiver.address));
  return std::make_unique<Archiver>(gateway, ingest_ref, folder->bucket != nullptr);
}

}  // namespace regrow::archiver
