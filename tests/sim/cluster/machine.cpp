#include "tests/sim/cluster/machine.hpp"

#include "archiver/actors/archiver.hpp"
#include "backupd/actors/backupd.hpp"
#include "common/format/file_header.hpp"
#include "node/actors/node.hpp"
#include "node/base/relaunch_note.hpp"

namespace regrow::sim {
namespace {

using namespace std::chrono_literals;

template <class T>
const T& by_role(Role role, const T& node, const T& archiver, const T& backupd) {
  return role == Role::node ? node : role == Role::archiver ? archiver : backupd;
}

}  // namespace

Machine::Machine(World& world, Journal& journal, Role role, std::string name, Settings initial)
    : settings(std::move(initial)),
      world_(world),
      journal_(journal),
      role_(role),
      process_(world.add_process(std::move(name))) {
  disk().set_monitor(this);
}

Machine::~Machine() {
  process_.kill();
  disk().set_monitor(nullptr);
}

const std::string& Machine::address() const {
  return by_role(role_, settings.node.address, settings.archiver.address, settings.backup.address);
}

// The map is laid out in node/base/control_store.cpp.
std::pair<std::string, Epoch> Machine::newest_log() const {
  std::pair newest(settings.node.log_dir, Epoch{});
  for (const std::string& path : control_files_) {
    const Inode* file = process_.disk().find(path);
    if (file == nullptr || !file->entries) continue;
    // It may have left a log behind on a disk that failed.
    if (is_running() && !process_.disk().is_locked(folder_of(path))) continue;
    const auto header = file->entries->find("header");
    if (header == file->entries->end()) continue;
    const Epoch epoch = decode_file_header(header->second, FileKind::control).value().identity.epoch;
    if (epoch > newest.second) newest = {folder_of(path), epoch};
  }
  return newest;
}

Result<std::unique_ptr<Daemon>> Machine::launch(const Settings& given, Ports& ports, ActorRuntime& runtime) {
  if (role_ == Role::archiver) return archiver::start(given, ports, runtime);
  if (role_ == Role::backupd) return backupd::start(given, ports, runtime);
  const std::string note = std::exchange(relaunch_note_, std::nullopt).value_or("");
  const std::optional<node::RelaunchNote> cause = node::RelaunchNote::decode(note);
  const bool has_failed = cause && cause->cause == node::RelaunchNote::Cause::log_failed;
  if (has_failed && !has_met_log_fault_) journal_.violate("R9: {} gives up a sound log disk", name());
  has_met_log_fault_ = false;
  const auto again = [this](std::string next) {
    if (!process_.is_running()) return;
    journal_.note("{} relaunches: {}", name(), next);
    relaunch_note_ = std::move(next);
    process_.doom();
  };
  return node::launch(given, ports, runtime, {note, again});
}

Status Machine::start() {
  if (std::exchange(owes_power_loss_, false)) process_.lose_power();
  ++life_;
  has_crashed_ = was_serving_ = false;
  has_met_error_ = (has_met_error_ && relaunch_note_) || !disk().describe("/");
  disk().cut_power_at(0);
  journal_.note("{} starts", name());
  if (observer != nullptr) observer->on_starting(*this);
  is_starting_ = true;
  Status started = process_.start(std::bind_front(&Machine::launch, this), settings);
  is_starting_ = false;
  was_running_ = started.has_value();
  if (started) needs_bucket_to_start = false;
  if (started && observer != nullptr) observer->on_started(*this);
  return started;
}

Instant Machine::supervise() {
  if (has_died_unnoticed()) {
    was_running_ = false;
    if (process_.halt_reason()) judge_refusal(*process_.halt_reason());
    next_start_ = world_.now() + world_.random().between(0ms, process_.halt_reason() ? 1000ms : 30ms);
    if (relaunch_note_) next_start_ = world_.now();
  }
  if (std::exchange(was_serving_, is_serving()) && !was_serving_ && is_running()) ++life_;
  if (settings.node.takeover && was_serving_) {
    settings.node.takeover = may_refuse = false;
    journal_.mark(Mark::takeover, name());
  }
  if (process_.is_running() || is_held_down_) return Instant::max();
  if (world_.now() < next_start_) return next_start_;
  const Status started = start();
  if (started) return Instant::max();
  if (!has_crashed_ && !is_held_down_) judge_refusal(started.error());
  return next_start_ = world_.now() + world_.random().between(1ms, has_crashed_ ? 30ms : 1000ms);
}

void Machine::judge_refusal(const Error& reason) {
  last_refusal_ = reason.message;
  journal_.note("{} gives up: {}", name(), reason.message);
  const bool blames_log_rightly = has_met_log_fault_ && reason.message.starts_with("the log disk has failed");
  if (!may_refuse && !is_deposed && !blames_log_rightly && !has_met_error_)
    journal_.violate("{} gave up for no good reason: {}", name(), reason.message);
}

void Machine::mark_death(Death death) {
  has_crashed_ = true;
  relaunch_note_.reset();
  journal_.mark(
      death == Death::kill
          ? by_role(role_, Mark::node_killed, Mark::archiver_killed, Mark::backupd_killed)
          : by_role(role_, Mark::node_lost_power, Mark::archiver_lost_power, Mark::backupd_lost_power),
      name());
  if (is_starting_) journal_.mark(Mark::crash_at_start_up);
}

void Machine::crash(Death death) {
  mark_death(death);
  if (death == Death::kill) return process_.kill();
  process_.lose_power();
}

void Machine::doom(Death death) {
  mark_death(death);
  owes_power_loss_ |= death == Death::power_loss;
  process_.doom();
}

void Machine::crash_in_call(Death death, std::function<bool(const DiskCall&)> catches, std::uint64_t skip) {
  const auto spring = [this, death](DiskCall&) {
    mark_death(death);
    if (death == Death::kill) return process_.doom();
    disk().cut_power_at(1);
  };
  add_trap({Mark::crash_in_disk_call, "/", std::move(catches), spring, skip, 1});
}

void Machine::lift_faults() {
  traps_.clear();
  disk().heal();
  disk().cut_power_at(0);
  process_.release_actors();
  process_.pause(false);
  is_held_down_ = false;
}

void Machine::before(DiskCall& call) {
  if (observer != nullptr) observer->on_call(*this, call);
  if (role_ == Role::node && call.kind == DiskCall::Kind::commit) control_files_.emplace(call.path);
  for (Trap& trap : traps_) {
    if (trap.times == 0 || !call.path.starts_with(trap.prefix) || !trap.catches(call)) continue;
    if (trap.skip > 0) {
      --trap.skip;
      continue;
    }
    --trap.times;
    if (!std::exchange(trap.has_fired, true))
      journal_.mark(trap.mark, fmt::format("{}:{}", name(), call.path));
    has_met_log_fault_ |= call.path.find(settings.node.log_dir) != call.path.npos;
    trap.spring(call);
  }
  // The node must get by without its data disks.
  if (call.error && (role_ != Role::node || call.path.find(settings.node.log_dir) != call.path.npos))
    has_met_error_ = true;
}

void Machine::after(const DiskCall& call, bool succeeded) {
  if (observer != nullptr) observer->on_return(*this, call, succeeded);
}

}  // namespace regrow::sim
