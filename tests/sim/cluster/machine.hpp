#pragma once

#include <functional>
#include <set>
#include <vector>

#include "common/sim/disk_monitor.hpp"
#include "node/base/data_file.hpp"
#include "tests/sim/cluster/journal.hpp"

namespace regrow::sim {

using node::folder_of;

enum class Role : std::uint8_t { node, archiver, backupd };

// A fault that waits for calls on a disk.
struct Trap {
  Mark mark;
  std::string prefix;  // Of the paths.
  std::function<bool(const DiskCall&)> catches;
  std::function<void(DiskCall&)> spring;
  std::uint64_t skip = 0;  // Calls that it catches and lets go first.
  std::uint64_t times = UINT64_MAX;
  bool has_fired = false;
};

class Machine;

// Looks on from outside. It is called inside handlers, so it must not throw.
class Observer {
 public:
  virtual ~Observer() = default;

  virtual void on_starting(Machine& machine) = 0;
  virtual void on_started(Machine& machine) = 0;
  // The call as the daemon made it, before any trap.
  virtual void on_call(Machine& machine, const DiskCall& call) = 0;
  virtual void on_return(Machine& machine, const DiskCall& call, bool succeeded) = 0;
  virtual void on_packet(const Transit& packet) = 0;
};

// A daemon, its disk, and a supervisor that starts it again when it dies. A halt or a refusal to start that
// nothing excuses is a violation. The world and the journal must outlive it.
class Machine final : private DiskMonitor {
 public:
  Machine(World& world, Journal& journal, Role role, std::string name, Settings initial);
  Machine(const Machine&) = delete;
  Machine& operator=(const Machine&) = delete;
  ~Machine() override;

  Role role() const { return role_; }
  const std::string& name() const { return process_.name(); }
  const std::string& address() const;
  Process& process() { return process_; }
  MemoryDisk& disk() { return process_.disk(); }
  bool is_running() const { return process_.is_running(); }
  bool is_listening() const { return process_.is_running() && world_.has_listener(address()); }
  // A standby listens, but does not serve.
  bool is_serving() const { return is_listening() && (role_ != Role::node || epoch() != Epoch{}); }
  // The latest epoch that a node has a control state of, or 0 if it has none.
  Epoch epoch() const { return newest_log().second; }
  // Where a node's latest log is. That is a fallback folder if its log disk has failed.
  std::string log_folder() const { return newest_log().first; }
  // Counts its starts, and the times that it has gone from serving to standing by.
  std::uint64_t life() const { return life_; }
  // Whether its own disk has given it an error in this life.
  bool has_met_error() const { return has_met_error_; }

  bool has_crashed() const { return has_crashed_; }
  bool is_starting() const { return is_starting_; }
  // Why it last halted or did not start.
  const std::string& last_refusal() const { return last_refusal_; }

  // Starts it now. It must be down.
  Status start();
  // Does what is due, and says when to call again.
  Instant supervise();
  bool has_died_unnoticed() const { return was_running_ && !process_.is_running(); }

  enum class Death : std::uint8_t { kill, power_loss };
  void crash(Death death);
  // As crash, but safe inside any handler.
  void doom(Death death);
  // In the disk call that `catches` picks after `skip` others.
  void crash_in_call(Death death, std::function<bool(const DiskCall&)> catches, std::uint64_t skip);
  void hold_down() { is_held_down_ = true; }

  // It is cut off from its bucket, which seldom excuses a refusal to start.
  void note_bucket_error() { has_met_error_ |= is_starting_ && needs_bucket_to_start; }

  void add_trap(Trap trap) { traps_.push_back(std::move(trap)); }
  // Ends its traps, stalls and pause, and lets it start.
  void lift_faults();

  Settings settings;
  Observer* observer = nullptr;
  bool may_refuse = false;            // It has good reason to halt or not to start.
  bool is_deposed = false;            // Another has replaced it.
  bool needs_bucket_to_start = true;  // It has not started since it lost its disk or an index.

 private:
  void before(DiskCall& call) override;
  void after(const DiskCall& call, bool succeeded) override;
  std::pair<std::string, Epoch> newest_log() const;
  Result<std::unique_ptr<Daemon>> launch(const Settings& given, Ports& ports, ActorRuntime& runtime);
  void mark_death(Death death);
  void judge_refusal(const Error& reason);

  World& world_;
  Journal& journal_;
  Role role_;
  Process& process_;
  std::vector<Trap> traps_;
  std::uint64_t life_ = 0;
  Instant next_start_;
  std::string last_refusal_;
  std::set<std::string> control_files_;       // All that a node has ever made.
  std::optional<std::string> relaunch_note_;  // For its next start, which is due at once.
  bool owes_power_loss_ = false;
  bool was_running_ = false;
  bool was_serving_ = false;
  bool is_starting_ = false;
  bool is_held_down_ = false;
  bool has_crashed_ = false;  // In this life.
  bool has_met_error_ = false;
  bool has_met_log_fault_ = false;
};

}  // namespace regrow::sim
