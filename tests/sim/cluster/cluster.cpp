#include "tests/sim/cluster/cluster.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "common/base/limits.hpp"

namespace regrow::sim {

using namespace std::chrono_literals;

Settings tiny_settings() {
  Settings settings;
  settings.node.data_dir = "/data";
  settings.node.spare_dirs = {"/spare"};
  settings.node.log_dir = "/log";
  settings.node.buffer_pool = 512 * kKiB;
  settings.node.log_limit = 1 * kMiB;
  settings.node.scrub_rate = 0;
  settings.restore.segment_size = kPageBytes;
  settings.archiver.address = "tcp://archiver:1";
  settings.archiver.dir = "/archive";
  settings.archiver.run_size = 16 * kKiB;
  settings.backup.address = "tcp://backupd:1";
  settings.backup.dir = "/backup";
  return settings;
}

Cluster::Cluster(std::uint64_t seed, const Settings& settings, bool verbose)
    : world_(seed), journal_(world_, verbose), settings_(settings) {
  add_daemons("");
  add_node();
  world_.set_tap([this](Transit& packet) {
    if (observer_ != nullptr) observer_->on_packet(packet);
    if (spoil_packet) spoil_packet(packet);
  });
}

void Cluster::add_daemons(std::string_view suffix) {
  daemons_ = machines_.size();
  epoch_ = {};
  for (const Role role : {Role::archiver, Role::backupd}) {
    const std::string name = fmt::format("{}{}", role == Role::archiver ? "archiver" : "backupd", suffix);
    Machine& daemon = machines_.emplace_back(world_, journal_, role, name, settings_);
    daemon.observer = observer_;
    if (has_bucket()) bucket_.connect(daemon);
  }
}

void Cluster::add_heirs() {
  const std::string suffix = std::to_string(machines_.size() + 1);
  settings_.archiver.address = fmt::format("tcp://archiver{}:1", suffix);
  settings_.backup.address = fmt::format("tcp://backupd{}:1", suffix);
  settings_.store.takeover = true;
  add_daemons(suffix);
  add_node();
}

Machine& Cluster::add_node_machine() {
  const std::string name = fmt::format("node{}", machines_.size() - 1);
  settings_.node.address = fmt::format("tcp://{}:1", name);
  settings_.node.name = name;
  machines_.emplace_back(world_, journal_, Role::node, name, settings_).observer = observer_;
  return machines_.back();
}

Machine& Cluster::add_node() { return *(node_ = &add_node_machine()); }

Machine& Cluster::add_standby() {
  Machine& standby = add_node_machine();
  standby.settings.node.standby = true;
  return standby;
}

void Cluster::follow_takeovers() {
  for (std::size_t index = daemons_ + 2; index < machines_.size(); ++index) {
    Machine& machine = machines_[index];
    if (!machine.is_listening() || machine.epoch() <= epoch_) continue;
    epoch_ = machine.epoch();
    journal_.note("{} serves epoch {}", machine.name(), epoch_.value);
    node_ = &machine;
    machine.is_deposed = false;
  }
}

void Cluster::set_observer(Observer* observer) {
  observer_ = observer;
  for (Machine& machine : machines_) machine.observer = observer;
}

bool Cluster::run_until(const std::function<bool()>& condition, Duration limit) {
  const Instant deadline = world_.now() + limit;
  const auto needs_polling = [this] {
    return is_woken_ ||
           std::any_of(machines_.begin(), machines_.end(), std::mem_fn(&Machine::has_died_unnoticed));
  };
  for (;;) {
    is_woken_ = false;
    Instant next = deadline;
    for (Machine& machine : machines_) next = std::min(next, machine.supervise());
    follow_takeovers();
    // A node that takes over, or makes a new database, begins to listen with no word to anybody.
    if (node().is_running() && !node().is_listening()) next = std::min(next, world_.now() + 2ms);
    for (const Poll& poll : polls_) next = std::min(next, poll());
    journal_.throw_if_violated();
    if (condition()) return true;
    if (world_.now() >= deadline) return false;
    static_cast<void>(world_.run_until(needs_polling, std::max(next - world_.now(), Duration(1))));
  }
}

void Cluster::run_for(Duration time) {
  static_cast<void>(run_until([] { return false; }, time));
}

Result<Bytes> Cluster::exchange(const Machine& machine, Bytes request, Duration limit) {
  if (!machine.is_serving()) return fail(Errc::unavailable, "{} does not serve", machine.name());
  std::optional<Bytes> reply;
  const auto receive = [&](Socket&, const std::vector<Packet>& packets) {
    if (!reply) reply = packets.front().body;
    wake();
  };
  REGROW_LET(socket, world_.network().connect(machine.address(), receive));
  socket->send_one({}, std::move(request));
  const std::uint64_t life = machine.life();
  if (!run_until([&] { return reply || !machine.is_serving() || machine.life() != life; }, limit))
    return fail(Errc::timeout, "{} did not answer in time", machine.name());
  if (!reply) return fail(Errc::unavailable, "{} went away without an answer", machine.name());
  return std::move(*reply);
}

Result<Reply> Cluster::call(const Request& request) {
  const Instant deadline = world_.now() + request.timeout + 1s;
  Machine& machine = node();
  if (!run_until([&] { return machine.is_serving(); }, request.timeout))
    return fail(Errc::unavailable, "{} does not serve", machine.name());
  WireClient client(world_, machine.address(), [this] { wake(); });
  const std::uint64_t life = machine.life();
  const std::uint64_t id = client.send(request);
  std::optional<Reply> reply;
  const auto is_over = [&] {
    return reply || (reply = client.take(id)) || machine.life() != life || world_.now() >= deadline;
  };
  while (!run_until(is_over, client.keep_alive() - world_.now())) continue;
  if (!reply) return fail(Errc::unavailable, "{} did not answer", machine.name());
  if (reply->error) return Failure(*reply->error);
  return std::move(*reply);
}

Result<NodeStatus> Cluster::status() {
  REGROW_LET(reply, call({.kind = Request::Kind::status, .timeout = 100ms}));
  return std::move(reply.status);
}

NodeStatus Cluster::await_status(std::string_view what,
                                 const std::function<bool(const NodeStatus&)>& condition) {
  const Instant deadline = world_.now() + kPatience;
  for (Duration interval = 5ms;; interval = std::min<Duration>(2 * interval, 200ms)) {
    const Result<NodeStatus> last = status();
    if (last && condition(*last)) return *last;
    if (world_.now() >= deadline) {
      journal_.require(last.has_value(), "{} never came: the node gives no status", what);
      journal_.require(false,
                       "{} never came: restore state {}, {} open transactions, {} dirty pages, log at {}, "
                       "archive at {}, warnings: {}",
                       what, static_cast<int>(last->restore), last->open_transactions, last->dirty_pages,
                       last->durable.value, last->archived.value, fmt::join(last->warnings, "; "));
    }
    run_for(interval);
  }
}

}  // namespace regrow::sim
