#include "tests/sim/faults/stage.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "common/wire/wire.hpp"
#include "schemas/archive.capnp.h"

namespace regrow::sim {
namespace {

using namespace std::chrono_literals;

bool is_append(const Bytes& body) {
  const auto look = [](wire::ArchiveRequest::Reader request) -> Result<bool> { return request.isAppend(); };
  return decode_message<wire::ArchiveRequest>(body, look).value_or(false);
}

bool needs_no_healing(const std::string& warning) {
  // A page that could not be repaired is tried again only once it is read, as by the check that follows.
  return warning.starts_with("the data disk was not retired") ||
         warning.starts_with("the oldest backup is not usable") ||
         (warning.starts_with("page ") && warning.find("cannot be rebuilt") != warning.npos) ||
         warning.starts_with("archive and backups stay above");
}

}  // namespace

Stage::Stage(std::uint64_t seed, const Settings& settings, bool verbose)
    : cluster(seed, settings, verbose),
      random(cluster.random()),
      journal(cluster.journal()),
      rules(cluster),
      status(cluster, rules),
      uploads(cluster),
      workload(cluster, rules) {
  cluster.spoil_packet = [this](Transit& packet) { spoil(packet); };
}

Machine& Stage::any_machine() { return random.one_in(2) ? node() : any_daemon(); }

std::optional<std::string> Stage::data_file() {
  std::optional<std::string> newest;
  std::pair<unsigned long, unsigned long> highest;
  for (const std::string& path : node().disk().files_under("/")) {
    if (!path.ends_with(".db")) continue;
    // The name ends in -EPOCH-GENERATION.db.
    const std::size_t last = path.rfind('-');
    const std::pair age(std::stoul(path.substr(path.rfind('-', last - 1) + 1)),
                        std::stoul(path.substr(last + 1)));
    if (age > highest) highest = age, newest = path;
  }
  return newest;
}

void Stage::run_load(std::uint64_t most) {
  workload.run(1 + random.below(most), 300ms);
  cluster.run_for(random.between(0us, 1000us));
}

void Stage::hold(Duration time) {
  constexpr int kBursts = 3;
  for (int burst = 0; burst < kBursts; ++burst) {
    const Instant end = cluster.world().now() + time / kBursts;
    workload.run(1 + random.below(16), time / kBursts);
    cluster.run_for(end - cluster.world().now());
  }
}

void Stage::partition(Machine& one, Machine& other) {
  journal.mark(Mark::partition, one.name() + " from " + other.name());
  cluster.world().partition(one.process(), other.process());
  partitions_.emplace_back(&one, &other);
}

void Stage::cut_one_way(Machine& from, Machine& to) {
  journal.mark(Mark::one_way_partition, from.name() + " to " + to.name());
  cluster.world().cut_one_way(from.process(), to.process());
  partitions_.emplace_back(&from, &to);
}

void Stage::reconnect(Machine& machine) {
  journal.note("{} is reconnected", machine.name());
  for (Machine& other : cluster.machines()) cluster.world().heal(machine.process(), other.process());
}

void Stage::retire(Machine& machine) {
  retired_.insert(machine.name());
  machine.process().kill();
  machine.hold_down();
}

void Stage::spoil(Transit& packet) {
  const auto strikes = [&](std::uint64_t rarity, Mark mark) {
    if (rarity == 0 || !random.one_in(rarity)) return false;
    journal.mark(mark);
    return true;
  };
  if (network.spoil_archive_reply && packet.from == cluster.archiver().name())
    network.spoil_archive_reply(packet.body);
  const bool is_cut =
      network.cuts_shipping && packet.to == cluster.archiver().name() && is_append(packet.body);
  packet.is_lost = strikes(is_cut ? 1 : 0, Mark::shipping_cut) || strikes(network.lost, Mark::lost_message);
  if (strikes(network.late, Mark::late_message)) {
    packet.delay = random.between(1ms, random.one_in(8) ? 2500ms : 100ms);
    workload.last_late_arrival = std::max(workload.last_late_arrival, cluster.world().now() + packet.delay);
  }
  if (strikes(network.repeated, Mark::repeated_message))
    packet.repeat_after = random.between(0ms, random.one_in(2) ? 2ms : 500ms);
  std::erase_if(network.traps, [&](const auto& trap) { return trap(packet); });
}

void Stage::heal_partitions() {
  for (const auto& pair : std::exchange(partitions_, {}))
    cluster.world().heal(pair.first->process(), pair.second->process());
}

void Stage::lift_faults() {
  journal.note("faults are lifted");
  network = {};
  cluster.bucket().lift_faults();
  heal_partitions();
  for (Machine& machine : cluster.machines()) {
    if (!retired_.contains(machine.name())) machine.lift_faults();
  }
}

std::vector<Machine*> Stage::other_nodes() {
  std::vector<Machine*> others;
  for (Machine& machine : cluster.machines()) {
    if (machine.role() == Role::node && &machine != &node() && !retired_.contains(machine.name()))
      others.push_back(&machine);
  }
  return others;
}

void Stage::await_service() {
  const auto serves = [&] { return node().is_serving(); };
  // An operator's takeover waits for as long as the old node renews its lease, so the operator cuts that off.
  if (!cluster.run_until(serves, 2 * node().settings.node.lease) && node().settings.node.takeover) {
    for (Machine* old : other_nodes()) {
      for (Machine* daemon : {&cluster.archiver(), &cluster.backupd()}) partition(*old, *daemon);
    }
  }
  // R15: a daemon that cannot trust its lease file lets no standby take over, and only a node can end that.
  if (!cluster.run_until(serves, 20s) && rules.has_probation_from_errors()) {
    journal.note("the operator takes over, since a daemon is on probation");
    Machine& heir = cluster.add_node();
    heir.settings.node.takeover = heir.may_refuse = true;
    status.allow_restores();
  }
  const bool has_come = cluster.run_until(serves);
  journal.require(has_come, "the node does not come back; the last refusals: {}; {}; {}",
                  node().last_refusal(), cluster.archiver().last_refusal(), cluster.backupd().last_refusal());
  heal_partitions();
}

void Stage::see_off_old_nodes() {
  await_service();
  const auto has_given_way = [](Machine* machine) {
    if (machine->is_running())
      return !machine->is_serving() && (machine->is_listening() || machine->may_refuse);
    return machine->process().halt_reason().has_value();
  };
  const auto is_alone = [&] {
    return node().is_serving() && std::ranges::all_of(other_nodes(), has_given_way);
  };
  journal.require(cluster.run_until(is_alone, 30s), "R11: an old node goes on after a takeover");
  for (Machine* machine : other_nodes()) {
    if (machine->is_deposed) journal.mark(Mark::old_node_gave_way, machine->name());
    retire(*machine);
  }
}

NodeStatus Stage::settle() {
  lift_faults();
  workload.drain();
  // Until a late packet has arrived, its connection is as good as cut.
  cluster.run_for(std::max<Duration>(workload.last_late_arrival - cluster.world().now(), 0ms));
  see_off_old_nodes();
  const auto may_stay = [&](const std::string& warning) {
    return needs_no_healing(warning) ||
           (may_have_half_made_clone && warning.find("was only half made") != warning.npos);
  };
  const auto is_whole = [&](const NodeStatus& now) {
    return now.is_protected && now.restore == NodeStatus::Restore::idle && now.open_transactions == 0 &&
           now.archived == now.durable && now.dirty_pages == 0 &&
           std::all_of(now.warnings.begin(), now.warnings.end(), may_stay);
  };
  // A check repairs what it finds, and may find so much that a restore follows. A node that has met an error
  // may yet halt.
  Result<Reply> check;
  for (int attempt = 0; attempt < 3; ++attempt) {
    cluster.await_status("healing", is_whole);
    check = cluster.call({.kind = Request::Kind::check});
    if (check || check.error().code != Errc::unavailable) break;
  }
  journal.require(check.has_value(), "check failed: {}", check ? "" : check.error().message);
  journal.require(check->texts.empty(), "check found: {}", fmt::join(check->texts, "; "));
  NodeStatus healed = cluster.await_status("healing after a check", is_whole);
  if (cluster.has_bucket()) uploads.await_all(healed.identity.database, healed.archived);
  workload.excuses = {};
  needs_node_copy = false;
  journal.note("the cluster has healed");
  return healed;
}

}  // namespace regrow::sim
