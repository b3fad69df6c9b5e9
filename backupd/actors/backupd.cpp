#include "backupd/actors/backupd.hpp"

#include "backupd/actors/gateway.hpp"
#include "backupd/actors/heat_keeper.hpp"
#include "backupd/actors/reader.hpp"
#include "backupd/actors/roller.hpp"
#include "backupd/actors/stand_in_actor.hpp"
#include "backupd/actors/verifier.hpp"
#include "backupd/actors/writer.hpp"
#include "backupd/images/file_names.hpp"
#include "common/daemon/uploader.hpp"
#include "common/wire/address.hpp"

namespace regrow::backupd {
namespace {

Result<StoreFolder> open_folder(Ports& ports, const std::string& path, const Settings::Store& settings) {
  const StoreLayout layout{
      "backup", {kRegistrationSuffix, kImageSuffix, kManifestSuffix}, {kImageSuffix}, "archive", "", true};
  return open_store_folder(
      ports, path, settings, layout, "catalog.lmdb",
      fmt::format("{} is in use by another process; stop that backupd, or choose another backup.dir", path));
}

template <class Ref>
Network::Receiver replies_to(Ref actor) {
  return [actor = std::move(actor)](Socket&, std::vector<Packet> packets) {
    post(actor, ArchiveReplies{std::move(packets)});
  };
}

Gateway start_lanes(const Settings& settings, Ports& ports, ActorRuntime& runtime,
                    const std::shared_ptr<Resources>& resources, const WriterRef& writer,
                    const StandInRef& stand_in) {
  const auto reader = [&](std::size_t max_cached_ranges) {
    return spawn_new<Reader>(runtime, resources, writer, max_cached_ranges);
  };
  const VerifierRef verifier = spawn_new<Verifier>(runtime, resources, settings, writer);
  if (settings.backup.scrub_rate > 0) post_after(verifier, Verifier::kScrubRest, Tick{});
  const HeatKeeperRef heat_keeper = spawn_new<HeatKeeper>(runtime, ports, resources);
  post(heat_keeper, LoadHeat{});
  return {resources,
          {resources->urgent_pages, reader(kPageReaderCachedRanges)},
          {resources->urgent_ranges, reader(kRangeReaderCachedRanges)},
          {resources->background, reader(kRangeReaderCachedRanges)},
          {resources->lists, reader(kRangeReaderCachedRanges)},
          {resources->verifications, verifier},
          {resources->writes, writer},
          {resources->stand_in, stand_in},
          {resources->heat, heat_keeper},
          {resources->lists, writer}};
}

}  // namespace

Result<std::unique_ptr<Daemon>> start(const Settings& settings, Ports& ports, ActorRuntime& runtime) {
  REGROW_LET(folder, open_folder(ports, settings.backup.dir, settings.store));
  const auto resources = std::make_shared<Resources>(std::move(folder), settings, ports);
  Result<Catalog> catalog = Catalog::open(*resources->folder.files, *resources->folder.records);
  if (!catalog) return with_context(catalog.error(), fmt::format("cannot open {}", settings.backup.dir));
  resources->view.store(catalog->view());
  REGROW_LET(service, StandInService::open(ports, resources->folder));
  if (const std::shared_ptr<BucketStore>& bucket = resources->folder.bucket) {
    REGROW_TRY(bucket->finish_takeover());
    post(spawn_new<Uploader>(runtime, std::shared_ptr<BucketStore>(resources, bucket.get())), OutboxDue{});
  }

  const auto roller = std::make_shared<Roller>(ports, resources, settings.backup.roll_forward_rate);
  const auto roller_ref = spawn<RollerRef>(runtime, roller);
  const StandInRef stand_in = spawn_new<StandInActor>(runtime, resources, std::move(service));
  const auto writer =
      std::make_shared<Writer>(settings, ports, resources, std::move(*catalog), roller_ref, stand_in);
  const auto writer_ref = spawn<WriterRef>(runtime, writer);
  resources->writer_link.emplace(ports.network(), replies_to(writer_ref));
  resources->roller_link.emplace(ports.network(), replies_to(roller_ref));
  auto daemon = std::make_unique<ActorDaemon>(
      std::shared_ptr<SettingsTracker>(resources, &resources->settings), [resources] {
        if (resources->socket) resources->socket->close();
        resources->writer_link->close();
        resources->roller_link->close();
      });
  daemon->set_main_actor(writer_ref, ActorDaemon::OnStop::close_sockets_first);
  roller->connect(writer_ref);
  if (!settings.archiver.address.empty()) REGROW_TRY(writer->connect_to_archiver(settings.archiver.address));
  post(writer_ref, InspectionDue{});
  post(writer_ref, Tick{});

  REGROW_LET(socket,
             ports.network().listen(settings.backup.listen_address(),
                                    start_lanes(settings, ports, runtime, resources, writer_ref, stand_in)));
  resources->socket = socket;
  log::info("serving at {} from {}; databases: {}", short_address(settings.backup.address),
            settings.backup.dir, resources->view.load()->databases.size());
  return daemon;
}

}  // namespace regrow::backupd
