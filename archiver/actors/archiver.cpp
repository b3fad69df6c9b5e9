#include "archiver/actors/archiver.hpp"

#include "archiver/actors/ingest.hpp"
#include "archiver/actors/readers.hpp"
#include "archiver/actors/workers.hpp"
#include "archiver/baselines/backlogged_log.hpp"
#include "common/daemon/uploader.hpp"
#include "common/wire/address.hpp"

namespace regrow::archiver {
namespace {

// The socket's receiver. It runs on the socket's thread and never blocks. It decodes each request, checks the
// caller's rights, and posts the request straight to the actor that answers it.
struct Gateway {
  std::shared_ptr<Resources> resources;
  Workers actors;
  IngestRef ingest;

  void operator()(Socket& socket, std::vector<Packet> packets) const {
    Calls urgent;
    for_each_call<Call>(socket, packets, decode_request, [&](Call& call) {
      if (!call.request.is<Append>()) call.message.reset();
      if (const Status routed = route(call, urgent); !routed) call.answer(routed.error());
    });
    if (urgent.empty()) return;
    resources->has_served_restore.store(true, std::memory_order_relaxed);
    post(actors.urgent, std::move(urgent));
  }

  // Moves from the call only if it succeeds.
  Status route(Call& call, Calls& urgent) const {
    const Request& request = call.request;
    if (const auto* error = std::get_if<Error>(&request.body)) return Failure(*error);
    REGROW_TRY(authorize(call.caller, request));
    const auto enqueue = [&](QueueLimit& queue, const auto& actor, std::size_t cost = 1) {
      return call.reply.enter(queue, cost).map([&] { post(actor, std::move(call)); });
    };
    if (request.is<Locate, HistoryQuery, ChangedPages, Fork, CommitSearch, LogQuery>())
      return enqueue(resources->history, actors.history);
    if (request.is<Verify>()) return enqueue(resources->verifications, actors.verifier);
    if (!request.is<Lookup>())
      return enqueue(resources->ingest, ingest, call.message ? call.message->size() : 0);
    if (!std::get<Lookup>(request.body).urgent) return enqueue(resources->background, actors.background);
    return call.reply.enter(resources->urgent).map([&] { urgent.push_back(std::move(call)); });
  }
};

}  // namespace

Result<std::unique_ptr<Daemon>> start(const Settings& settings, Ports& ports, ActorRuntime& runtime) {
  REGROW_LET(folder, ArchiveFolder::open(ports, settings.archiver.dir, settings.store));
  REGROW_LET(leases, LeaseGate::open_book(ports, *folder));
  REGROW_LET(archives, ArchiveSet::recover(folder, BackloggedLog::options(settings.archiver)));

  const auto resources = std::make_shared<Resources>(folder, settings, ports);
  const auto handler =
      std::make_shared<Ingest>(resources, std::move(archives), std::move(leases), settings.archiver.mode);
  const auto ingest = spawn<IngestRef>(runtime, handler);
  const Workers actors{
      spawn_new<LookupWorker>(runtime, resources, ingest),
      spawn_new<LookupWorker>(runtime, resources, ingest),
      spawn_new<HistoryWorker>(runtime, resources, ingest),
      spawn_new<Verifier>(runtime, resources, ingest, settings),
      spawn_new<Sorter>(runtime, resources, ingest),
      settings.archiver.merge ? spawn_new<Merger>(runtime, resources, ingest, settings) : MergerRef(),
      spawn_new<Sweeper>(runtime, resources, ingest)};
  if (settings.archiver.scrub_rate > 0) post_after(actors.verifier, kScrubRest, ScrubDue{});
  std::unique_ptr<UploadScheduler> uploads;
  if (folder->bucket) {
    post(spawn_new<Uploader>(runtime, std::shared_ptr<BucketStore>(folder, folder->bucket.get())),
         OutboxDue{});
    uploads = std::make_unique<UploadScheduler>(*resources, settings.store.upload_interval, ingest,
                                                spawn_new<TailUploader>(runtime, resources, ingest));
  }
  handler->connect(actors, std::move(uploads));

  REGROW_LET(socket,
             ports.network().listen(settings.archiver.listen_address(), Gateway{resources, actors, ingest}));
  resources->socket = socket;
  auto daemon =
      std::make_unique<ActorDaemon>(std::shared_ptr<SettingsTracker>(resources, &resources->settings),
                                    [resources] { resources->socket->close(); });
  // All that was acknowledged is durable on the local disk, so a stop has work to do only if there is a
  // bucket.
  daemon->set_main_actor(
      ingest, folder->bucket ? ActorDaemon::OnStop::tell_main_actor : ActorDaemon::OnStop::end_at_once);
  post(ingest, Begin{});
  post(ingest, UpkeepDue{});
  log::info("serving the archive in {} on {}", settings.archiver.dir,
            short_address(settings.archiver.address));
  return daemon;
}

}  // namespace regrow::archiver
