#include "node/actors/node.hpp"

#include "common/telemetry/log.hpp"
#include "node/actors/log_actors.hpp"
#include "node/actors/restore_actors.hpp"
#include "node/actors/storage_actor.hpp"
#include "node/gateway.hpp"

namespace regrow::node {
namespace {

struct Node final : Daemon {
  Node(Network& network, StorageRef actor) : sockets(network), storage(std::move(actor)) {}

  void stop(std::function<void()> stopped) override { post(storage, Stop{std::move(stopped)}); }

  Sockets sockets;
  StorageRef storage;
};

Network::Receiver client_receiver(const StorageRef& storage) {
  return [storage, gateway = Gateway()](Socket& socket, std::vector<Packet> packets) mutable {
    std::vector<Packet> replies;
    std::vector<Request> requests = gateway.admit(std::move(packets), replies);
    if (!requests.empty()) post(storage, std::move(requests));
    if (!replies.empty()) socket.send(std::move(replies));
  };
}

}  // namespace

Result<std::unique_ptr<Daemon>> start(const Settings& settings, Ports& ports, ActorRuntime& runtime) {
  REGROW_LET(restarted, restart(settings, ports));
  const Context context{ports, runtime, spawn_storage(ports, runtime, settings, restarted)};
  auto node = std::make_unique<Node>(ports.network(), context.storage);

  const auto peers = std::make_shared<Peers>();
  REGROW_TRY(spawn_restore_actors(context, settings, restarted, node->sockets, *peers));
  REGROW_TRY(spawn_log_actors(context, settings, restarted, node->sockets, *peers));
  REGROW_LET(backupd, node->sockets.connect<BackupdPackets>(settings.backup.address, context.storage));
  REGROW_LET(clients, node->sockets.listen(settings.node.address, client_receiver(context.storage)));
  peers->backupd = backupd;
  peers->clients = clients;
  post(context.storage, Begin{peers});
  log::info("serving database {:016x} on {}", restarted.engine.identity.database.value,
            settings.node.address);
  return node;
}

}  // namespace regrow::node
