#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "common/sim/memory_network.hpp"
#include "common/sim/process.hpp"

// Processes, their disks, a network and a clock, all in one thread. The same seed gives the same run.
//
//   sim::World world(seed);
//   Settings settings;
//   settings.archiver.address = "tcp://archiver:1";  // Any text will do.
//   sim::Process& archiver = world.add_process("archiver");
//   must(archiver.start(start_archiver, settings));
//
//   Bytes reply = must(world.call(settings.archiver.address, request));
//
//   std::vector<Packet> replies;
//   auto socket = must(world.network().connect(settings.archiver.address, sim::collect_into(replies)));
//   socket->send_one({}, request);
//   BOOST_REQUIRE(world.run_until([&] { return !replies.empty(); }));
//
//   archiver.lose_power();
//   must(archiver.start(start_archiver, settings));
namespace regrow::sim {

// The simulated world. A test owns it, and it owns its processes. Nothing here is safe from a second thread.
class World {
 public:
  static constexpr Duration kDefaultLimit = std::chrono::seconds(60);

  explicit World(std::uint64_t seed);
  World(const World&) = delete;
  World& operator=(const World&) = delete;
  ~World();

  // A machine with an empty disk of its own.
  Process& add_process(std::string name);

  // Takes steps until `condition` holds, or gives false once `limit` of virtual time has passed. A step is
  // one message to an actor or one batch of packets to a socket, and takes a few microseconds.
  [[nodiscard]] bool run_until(const std::function<bool()>& condition, Duration limit = kDefaultLimit);
  void run_for(Duration time);

  // For the sockets of the code that drives the world. Unlike those of a process, they connect without delay.
  Network& network() { return *own_host_; }
  // Sends on a new connection and runs until the first reply. Gives timeout, or unavailable if nobody
  // listens or the listener goes.
  Result<Bytes> call(const std::string& address, Bytes request, Duration limit = kDefaultLimit);

  // Breaks the connections between the two, and allows none until they are healed.
  void partition(Process& one, Process& other);
  // Loses all that `from` sends to `to` until the two are healed. Neither sees its connections break.
  void cut_one_way(Process& from, Process& to);
  void heal(Process& one, Process& other);

  // `tap` sees each packet that is sent on a connection, and may spoil it.
  void set_tap(std::function<void(Transit&)> tap) { network_.set_tap(std::move(tap)); }
  bool has_listener(const std::string& address) const { return network_.has_listener(address); }

  Instant now() const { return now_; }
  Random& random() { return random_; }
  // The hash of every step, packet and disk write so far.
  std::uint64_t trace_hash() const { return trace_.hash(); }

 private:
  friend class Process;

  bool step();
  Instant next_event(Instant latest) const;
  void advance_to(Instant time);

  Random random_;
  Trace trace_;
  Instant now_;
  MemoryNetwork network_;
  std::unique_ptr<MemoryNetwork::Host> own_host_;
  std::vector<std::unique_ptr<Process>> processes_;
};

// A receiver that appends to `packets`, which must outlive its socket.
Network::Receiver collect_into(std::vector<Packet>& packets);

}  // namespace regrow::sim
