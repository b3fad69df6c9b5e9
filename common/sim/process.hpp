#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>

#include "common/daemon/daemon.hpp"
#include "common/sim/local_clock.hpp"
#include "common/sim/memory_disk.hpp"
#include "common/sim/memory_network.hpp"

namespace regrow::sim {

class Scheduler;
class World;

// A simulated machine that runs one daemon at a time. Its disk and its ports last as long as the world; open
// files, locks, sockets and actors end with each death. Its actors run only inside the world's steps, and
// must not call start, stop, kill or lose_power.
class Process final : private Ports {
 public:
  // A StartDaemon, or a lambda like one.
  using Start = std::function<Result<std::unique_ptr<Daemon>>(const Settings&, Ports&, ActorRuntime&)>;

  Process(World& world, std::string name);
  ~Process() override;

  // It must not be running. After a failure it is dead, and may be started again.
  Status start(const Start& start_daemon, const Settings& settings);
  // SIGTERM: runs the world until the daemon has stopped. Gives false if it had to be killed or it halted.
  bool stop();
  // kill -9: what it wrote stays in the OS cache.
  void kill();
  // Kills the daemon, and the seed decides how much of its unsynced writes survives. MemoryDisk::cut_power_at
  // has the same effect.
  void lose_power();
  // As kill, but safe inside one of its handlers: nothing that it does from now on is seen outside.
  void doom();
  // From inside a call on its disk: the actor that made it handles no further message for `time`. That is how
  // a disk is slow or hangs, since a handler cannot be suspended.
  void stall_actor(Duration time);
  void release_actors();
  // SIGSTOP and SIGCONT: time passes and packets wait.
  void pause(bool paused);
  // As a pause, and it ends as a pause does. But the actors' timers stand still, while Ports::now runs on.
  void suspend();
  // From now on both run that much fast, or slow if it is negative.
  void set_drift(std::int64_t parts_per_million);
  // Breaks its connections, and loses the packets on them. The connections are then made again.
  void break_connections();
  void shift_utc(Duration by) { utc_shift_ += by; }
  // The bucket that the daemon finds at store.url. Once the process is dead, its writes no longer reach the
  // bucket.
  void set_bucket(std::shared_ptr<Bucket> bucket) { bucket_ = std::move(bucket); }

  const std::string& name() const { return name_; }
  bool is_running() const { return daemon_ != nullptr && !dying_; }
  // Why it called Ports::halt, if it has since its last start.
  const std::optional<Error>& halt_reason() const { return halt_reason_; }

  MemoryDisk& disk() override { return disk_; }
  // ports and runtime work without a daemon too. Let go of every ActorRef before the process dies.
  Ports& ports() { return *this; }
  ActorRuntime& runtime();

 private:
  friend class World;

  Network& network() override { return *host_; }
  Result<std::shared_ptr<Metadata>> open_metadata(const std::string& path) override;
  Result<std::shared_ptr<Bucket>> open_bucket(const Settings::Store& settings) override;
  Instant now() override;
  UtcTime utc() override;
  std::uint64_t random() override;
  void halt(const Error& reason) override;

  void clean_up_after_death();
  std::size_t runnable_jobs() const;
  // These two are as the Scheduler's, in the world's time.
  Instant next_timer(Instant latest) const;
  void advance_timers();

  World& world_;
  std::string name_;
  MemoryDisk disk_;
  std::unique_ptr<MemoryNetwork::Host> host_;
  std::shared_ptr<Bucket> bucket_;
  Settings settings_;
  std::unique_ptr<Scheduler> scheduler_;
  std::unique_ptr<Daemon> daemon_;
  std::optional<Error> halt_reason_;
  LocalClock clock_;
  Duration utc_shift_{0};
  bool dying_ = false;
};

}  // namespace regrow::sim
