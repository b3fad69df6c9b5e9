#include "node/actors/node.hpp"

#include "common/telemetry/log.hpp"
#include "common/wire/address.hpp"
#include "node/actors/spawn.hpp"
#include "node/actors/starter.hpp"
#include "node/sessions/gateway.hpp"

namespace regrow::node {
namespace {

constexpr std::ptrdiff_t kMostRequestsTogether = 256;

Network::Receiver client_receiver(const StorageRef& storage, DatabaseId database) {
  return [storage, gateway = Gateway(database)](Socket& socket, std::vector<Packet> packets) mutable {
    std::vector<Packet> replies;
    std::vector<Request> requests = gateway.admit(std::move(packets), replies);
    // An answer counts against its connection only once the storage actor has handled the whole message. So a
    // message holds a bounded number of requests.
    for (auto next = requests.begin(); next != requests.end();) {
      const auto first = std::exchange(next, next + std::min(kMostRequestsTogether, requests.end() - next));
      post(storage, std::vector<Request>(std::move_iterator(first), std::move_iterator(next)));
    }
    if (!replies.empty()) socket.send(std::move(replies));
  };
}

}  // namespace

Result<StorageRef> start_serving(const Settings& settings, Context context, LockedLogFolder locked) {
  REGROW_LET(restarted, restart(settings, context.ports, std::move(locked)));
  context.storage = spawn_storage(context, settings, restarted);

  const auto outlets = std::make_shared<Outlets>();
  const Identity identity = restarted.engine.identity;
  if (settings.node.database.empty())
    context.settings->note_applied("node.database", format_database_id(identity.database));
  REGROW_LET(clients, context.sockets->listen(settings.node.listen_address(),
                                              client_receiver(context.storage, identity.database)));
  clients->on_departure([storage = context.storage](const Peer& peer) { post(storage, Departure{peer}); });
  REGROW_LET(backupd, context.sockets->connect<BackupdPackets>(DaemonRole::backupd, context.storage));
  REGROW_LET(archiver, context.sockets->connect<Packets>(DaemonRole::archiver, context.storage));
  REGROW_TRY(spawn_restore_actors(context, settings, restarted, *outlets));
  REGROW_TRY(spawn_log_actors(context, settings, restarted, *outlets));
  outlets->device_opener = spawn_device_opener(context, std::move(restarted.registry));
  outlets->folder_monitor = spawn_folder_monitor(context, settings.node.log_dir);
  outlets->backupd = backupd;
  outlets->archiver = archiver;
  outlets->clients = clients;
  post(context.storage, Begin{outlets});
  log::info("serving database {:016x}, epoch {}, on {}", identity.database.value, identity.epoch.value,
            short_address(settings.node.address));
  return context.storage;
}

Result<std::unique_ptr<Daemon>> launch(const Settings& settings, Ports& ports, ActorRuntime& runtime,
                                       const Relaunch& relaunch) {
  const auto sockets = std::make_shared<Sockets>(ports.network(), settings);
  const Context context{ports,   runtime, sockets, {}, std::make_shared<SettingsTracker>(settings, "node"),
                        relaunch};
  auto node = std::make_unique<ActorDaemon>(context.settings, [sockets] { sockets->close(); });
  REGROW_LET(starter, spawn_starter(context, settings));
  node->set_main_actor(starter);
  return node;
}

}  // namespace regrow::node
