#pragma once

#include <fmt/format.h>

#include <deque>
#include <functional>
#include <set>

#include "common/sim/world.hpp"
#include "node/base/data_file.hpp"
#include "node/restart/restart.hpp"
#include "node/server/engine.hpp"
#include "node/sessions/gateway.hpp"
#include "node/wal/log_reader.hpp"
#include "node/wal/log_writer.hpp"
#include "tests/support/results.hpp"
#include "tests/unit/node/messages.hpp"

namespace regrow::node {

using test::fails_with;
using test::must;

// The smallest pool, and no scrubber, so that every read has a cause.
Settings small_settings();

// The engine's work, by who would do it. Each lane keeps its order; the seed interleaves them.
enum class Lane {
  log,
  archive,
  backupd,
  control,
  log_reads,
  reads,
  writes,
  restore_writes,
  page_rebuilds,
  segment_rebuilds,
};

// A node without its actors, on a simulated disk, with one client. It does the engine's work one piece at a
// time, and throws if the engine breaks R1 or R4. Time passes only in tick and run_until.
class Rig {
 public:
  using RequestId = std::uint64_t;

  explicit Rig(std::uint64_t seed = 1, Settings chosen = small_settings());
  virtual ~Rig() = default;

  // Only what comes before the engine is made.
  Result<Restarted> try_restart();
  void start();
  void stop();
  void kill();
  void lose_power();

  // Gives false if there was nothing to do.
  bool step();
  void drain();
  void tick(std::uint64_t count = 1);
  // Ticks whenever nothing else is left to do. Throws after a minute of ticks.
  void run_until(const std::function<bool()>& condition);

  Txn begin() { return {++last_txn_}; }
  RequestId send(Txn& txn, const Ops& ops, Ending ending = Ending::keep_open);
  RequestId send(wire::Request::Which kind, const std::string& text = {}, std::uint32_t timeout_ms = 0);
  void deliver(Bytes message);
  // Whether it is unanswered once all is done that can be done without time passing.
  bool waits(RequestId request);
  Reply await(RequestId request);
  // These throw on an error.
  Reply succeed(RequestId request);
  std::vector<Outcome> commit(const Ops& ops);
  void create_table(const std::string& name = "t") { succeed(send(wire::Request::CREATE_TABLE, name)); }
  std::vector<std::string> check() { return succeed(send(wire::Request::CHECK)).texts; }
  NodeStatus status() { return succeed(send(wire::Request::STATUS)).status; }
  Contents contents(const std::string& table = "t");

  Engine& engine() { return *engine_; }
  const LogFolder& log_folder() const { return node_->log; }
  const ControlStore& control() const { return node_->control; }
  Lsn log_end() const { return Lsn{history.size()}; }
  Identity identity() const { return identity_; }
  const std::string& data_path() const { return data_path_; }
  // From outside, with the node stopped or not. The page keeps its LSN and gets a good checksum.
  Bytes stored_page(PageId id) const;
  void forge_page(PageId id, const std::function<void(TreePage)>& edit);

  Settings settings;
  sim::World world;
  sim::Process& machine = world.add_process("node");
  sim::MemoryDisk& disk = machine.disk();
  Peer peer = "client";       // The connection that requests come on.
  std::set<Lane> held;        // Their work waits.
  std::deque<Reply> replies;  // Not yet awaited, in the order of arrival.
  std::optional<std::vector<std::shared_ptr<const void>>>
      unread;     // If set, replies stay in the socket's queue.
  Bytes history;  // All the log that was ever durable.
  // What the engine has asked for, in order.
  std::vector<PageId> pages_read;
  std::vector<PageId> pages_written;
  std::vector<PageRange> page_rebuilds;
  std::vector<PageRange> segment_rebuilds;

 protected:
  // The daemons' parts. Here the archive is `history`, the backup is empty, and backupd is silent.
  virtual void ship() {}
  virtual Rebuilt rebuild(const Rebuild& request);
  virtual std::optional<Bytes> ask_backupd(const Bytes&) { return std::nullopt; }
  virtual std::optional<Bytes> ask_archiver(const Bytes&) { return std::nullopt; }

 private:
  void forget_process();
  void queue(Lane lane, std::function<void()> job) { lanes_[lane].push_back(std::move(job)); }
  void take_log_work(Work& work);
  void take_page_work(Work& work);
  void write_log(const LogBatch& batch);
  void archive();
  void lose_device(const std::string& cause);
  void use_device(const DataFile& file);
  void open_spare();
  void pass_tick();
  template <class Outcome>
  void answer_from_device(Result<Outcome> outcome);

  std::optional<Restarted> node_;
  std::optional<LogWriter> writer_;
  std::optional<LogBatch> stalled_;  // It is tried again at each tick.
  std::optional<LogReader> reader_;
  std::optional<DataFile> file_;
  std::optional<Engine> engine_;
  Gateway gateway_;
  std::map<Lane, std::deque<std::function<void()>>> lanes_;
  Identity identity_;
  std::string data_path_;
  Lsn archived_;
  RequestId last_request_ = 0;
  RequestId heartbeat_ = 0;
  std::uint64_t last_txn_ = 0;
};

// The trees alone, on the smallest pool, with a log that is durable at once.
class TreeRig {
 public:
  TreeRig();

  // Calls `attempt`, which is like a try_ function, in a fiber until it succeeds.
  void run(const std::function<bool()>& attempt);

  const Tuning tuning{small_settings()};
  EngineClock clock;
  Work work;
  Fibers fibers;
  LogBuffer log{{}, tuning, fibers, work};
  RecoveryIndex index;
  BufferPool pool{tuning.pool_pages};
  PageHeat heat;
  RestoreManager restore{tuning.segment_pages, index, work};
  PageLoader loader{pool, index, restore, log, clock, fibers, work, heat};
  PageCleaner cleaner{pool, restore, log, work};
  PageEditor editor{pool, index, log};
  SpaceMap space{loader, editor, index};
  BTree tree{pool, loader, editor, space};

 private:
  void serve();

  sim::MemoryDisk disk_;
  DataFile file_;
};

}  // namespace regrow::node
