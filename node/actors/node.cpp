#include "node/actors/node.hpp"

#include "common/daemon/shell.hpp"
#include "common/telemetry/log.hpp"
#include "common/wire/address.hpp"
#include "node/actors/spawn.hpp"
#include "node/restart/takeover.hpp"
#include "node/sessions/gateway.hpp"

namespace regrow::node {
namespace {

constexpr Duration kTakeoverResend = std::chrono::milliseconds(20);
constexpr std::chrono::seconds kTakeoverAnswerLimit{10};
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

Result<StorageRef> serve(const Settings& settings, Context context, LockedLogFolder locked) {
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

using TakeoverRef = ActorRef<Packets, BackupdPackets, Tick, Reported, Stop>;

// Runs a Takeover over the network, and then starts the node's other actors. Until then it answers Stop and
// Reported in place of the storage actor, and afterwards it passes them on.
struct TakeoverActor {
  Settings settings;
  Context context;
  std::optional<LockedLogFolder>
      early_lock;  // A blank node locks its folder only once it may create a database.
  Takeover takeover;
  Instant last_step;
  TakeoverRef self;
  std::shared_ptr<Socket> archiver;
  std::shared_ptr<Socket> backupd;
  bool is_over = false;

  void on(Packets& replies) {
    for (const Packet& reply : replies.packets) advance(takeover.on_archive_reply(reply.body));
  }

  void on(BackupdPackets& replies) {
    for (const Packet& reply : replies.packets) advance(takeover.on_backup_reply(reply.body));
  }

  void on(Tick&) {
    if (is_over) return;
    if (context.ports.now() - last_step > kTakeoverAnswerLimit) {
      const std::vector<std::string> refusals = context.sockets->refusals();
      if (!refusals.empty()) return advance(fail(Errc::denied, "{}", refusals.front()));
      return advance(fail(Errc::unavailable, "{} does not answer; start it first",
                          takeover.asks_backupd() ? "backupd" : "the archiver"));
    }
    ask();
    post_after(self, kTakeoverResend, Tick{});
  }

  void on(Reported& reported) {
    if (context.storage) return post(context.storage, std::move(reported));
    reported({.ready = fail(Errc::unavailable, "it is asking the archiver and backupd about its database")});
  }

  void on(Stop& stop) {
    is_over = true;
    if (context.storage) return post(context.storage, std::move(stop));
    stop.stopped();
  }

  void ask() const { (takeover.asks_backupd() ? backupd : archiver)->send_one({}, takeover.request()); }

  void advance(const Result<bool>& moved_on) {
    if (is_over || (moved_on && !*moved_on)) return;
    last_step = context.ports.now();
    if (moved_on && !takeover.state()) return ask();
    is_over = true;
    const Status served = moved_on.and_then([&](bool) { return serve_database(); });
    const char* const what = settings.node.takeover ? "the takeover failed" : "no database was created";
    if (!served) context.ports.halt(with_context(served.error(), what).value());
  }

  Status serve_database() {
    REGROW_LET(locked, early_lock ? Result<LockedLogFolder>(std::move(*early_lock))
                                  : open_log_folder(settings, context.ports));
    if (locked.state)
      return fail(Errc::busy, "another node has made a database in {}", settings.node.log_dir);
    locked.state = takeover.state();
    REGROW_TRY(locked.control.create(*locked.state));
    if (settings.node.takeover) {
      log::info("took over at LSN {}", locked.state->checkpoint.lsn.value);
    } else {
      log::info("created database {:016x}", locked.state->header.identity.database.value);
    }
    REGROW_LET(storage, serve(settings, context, std::move(locked)));
    context.storage = storage;
    return {};
  }
};

Result<TakeoverRef> take_over(const Settings& settings, const Context& context,
                              std::optional<LockedLogFolder> locked) {
  const auto actor = std::make_shared<TakeoverActor>(TakeoverActor{
      settings, context, std::move(locked), Takeover(settings, context.ports.random()), context.ports.now()});
  actor->self = spawn<TakeoverRef>(context.runtime, actor);
  REGROW_LET(archiver, context.sockets->connect<Packets>(DaemonRole::archiver, actor->self));
  REGROW_LET(backupd, context.sockets->connect<BackupdPackets>(DaemonRole::backupd, actor->self));
  actor->archiver = archiver;
  actor->backupd = backupd;
  post(actor->self, Tick{});
  return actor->self;
}

}  // namespace

Result<std::unique_ptr<Daemon>> start(const Settings& settings, Ports& ports, ActorRuntime& runtime) {
  REGROW_LET(is_blank, is_blank_node(settings, ports.disk()));
  std::optional<LockedLogFolder> locked;
  if (!is_blank) {
    REGROW_LET(opened, open_log_folder(settings, ports));
    locked.emplace(std::move(opened));
  }
  const auto sockets = std::make_shared<Sockets>(ports.network(), settings);
  const Context context{ports, runtime, sockets, {}, std::make_shared<SettingsTracker>(settings, "node")};
  auto node = std::make_unique<ActorDaemon>(context.settings, [sockets] { sockets->close(); });
  if (locked && locked->state) {
    REGROW_LET(storage, serve(settings, context, std::move(*locked)));
    node->set_main_actor(storage);
  } else {
    REGROW_LET(takeover, take_over(settings, context, std::move(locked)));
    node->set_main_actor(takeover);
  }
  return node;
}

}  // namespace regrow::node
