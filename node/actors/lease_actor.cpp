#include "node/actors/spawn.hpp"
#include "node/wal/lease_holder.hpp"

namespace regrow::node {
namespace {

// Gives the LeaseHolder a timer and its own sockets to both daemons. It never touches a disk, so that no slow
// disk and no busy actor can cost the node its lease.
struct LeaseActor {
  Context context;
  LeaseHolder lease;
  std::shared_ptr<SharedLease> shared;
  ControlRef control;
  LeaseRef self;
  std::shared_ptr<Socket> archiver;
  std::shared_ptr<Socket> backupd;
  std::vector<Redirect> redirects;  // Each waits until its daemon is disarmed.
  std::uint64_t last_timer = 0;
  Instant timer_due = Instant::max();

  void on(LeaseTimer& timer) {
    if (timer.number != last_timer) return;
    timer_due = Instant::max();
    advance();
  }

  void on(Packets& replies) { take(DaemonRole::archiver, replies.packets); }
  void on(BackupdPackets& replies) { take(DaemonRole::backupd, replies.packets); }
  void on(Pulse&) { lease.on_pulse(); }

  void on(LeaseOrder& order) {
    std::visit([this](const auto& each) { lease.on(each); }, order);
    advance();
  }

  void on(ArmedSaved& saved) {
    lease.on_saved(saved.outcome, context.ports.now());
    advance();
  }

  void on(Redirect& redirect) {
    lease.leave(redirect.daemon, context.ports.now());
    redirects.push_back(std::move(redirect));
    advance();
  }

  void on(Redirected& done) {
    if (done.outcome) lease.on_moved(done.request.daemon, done.request.address);
    lease.rejoin(done.request.daemon);
    post(context.storage, std::move(done));
    advance();
  }

  void take(DaemonRole from, const std::vector<Packet>& replies) {
    for (const Packet& reply : replies)
      lease.on_reply(from, reply.body, shared->log_end, context.ports.now());
    advance();
  }

  void advance() {
    const Instant now = context.ports.now();
    LeaseHolder::Requests requests = lease.take_requests(now);
    // R14: answers stop before a daemon can hear that the lease is given up.
    shared->until = lease.until();
    shared->may_ship = lease.may_ship();
    if (const std::optional<Error>& reason = lease.halt_reason()) return context.ports.halt(*reason);
    send_all(*archiver, std::move(requests.to_archiver));
    send_all(*backupd, std::move(requests.to_backupd));
    if (requests.save_armed) post(control, SaveArmed{*requests.save_armed});
    std::erase_if(redirects, [&](const Redirect& redirect) {
      const Result<bool> has_left = lease.has_left(redirect.daemon, now);
      if (!has_left) post(self, Redirected{redirect, Failure(has_left.error())});
      if (has_left.value_or(false)) post(control, redirect);
      return has_left.value_or(true);
    });
    post(context.storage, lease.state(now));
    if (lease.next_due() >= timer_due) return;
    timer_due = lease.next_due();
    post_after(self, timer_due - now, LeaseTimer{++last_timer});
  }
};

}  // namespace

Status spawn_lease_actor(const Context& context, const Settings& settings, const Restarted& restarted,
                         Outlets& outlets) {
  LeaseHolder lease({.identity = restarted.log.identity,
                     .node = {settings.node.name, settings.node.address.substr(0, kMaxMemberAddressBytes)},
                     .length = settings.node.lease,
                     .is_wanted = settings.node.durability == Durability::remote,
                     .is_recorded = restarted.is_armed,
                     .random = context.ports.random(),
                     .addresses = {settings.archiver.address, settings.backup.address},
                     .seat = restarted.lock->id(),
                     .has_taken_over = restarted.has_taken_over},
                    context.ports.now());
  outlets.shared_lease->until = lease.until();
  outlets.shared_lease->may_ship = lease.may_ship();
  post(context.storage, lease.state(context.ports.now()));
  const auto actor = std::make_shared<LeaseActor>(
      LeaseActor{context, std::move(lease), outlets.shared_lease, outlets.control});
  outlets.lease = actor->self = spawn<LeaseRef>(context.runtime, actor);
  REGROW_LET(archiver, context.sockets->connect<Packets>(DaemonRole::archiver, outlets.lease));
  REGROW_LET(backupd, context.sockets->connect<BackupdPackets>(DaemonRole::backupd, outlets.lease));
  actor->archiver = archiver;
  actor->backupd = backupd;
  return {};
}

}  // namespace regrow::node
