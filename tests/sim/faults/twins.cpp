#include "node/actors/node.hpp"
#include "tests/sim/faults/faults.hpp"

// Ways in which a second node could come to answer without a fault of the first (R14).
namespace regrow::sim {
namespace {

using namespace std::chrono_literals;

// It looks at `from` from outside, so that no watcher or trap notices.
Status copy_disk(const MemoryDisk& from, MemoryDisk& to) {
  for (const std::string& path : from.files_under("/")) {
    REGROW_TRY(to.make_folder(folder_of(path)));
    if (const auto& entries = from.find(path)->entries) {
      std::vector<Metadata::Change> changes;
      for (const auto& [key, value] : *entries) changes.push_back({key, value});
      REGROW_LET(metadata, to.open_metadata(path));
      REGROW_TRY(metadata->commit(changes));
    } else {
      REGROW_LET(file, to.open(path, {.create = true}));
      REGROW_TRY(file->write(0, from.contents(path)));
    }
  }
  return {};
}

}  // namespace

// The copy has the original's name and address too. One daemon may see the original's lease lapse.
void start_twin(Stage& stage) {
  // A node may call itself healed while only one daemon renews its lease. The other is needed below.
  stage.cluster.run_for(kNewsTime);
  Machine& original = stage.node();
  const std::uint64_t life = original.life();
  const Duration lease = original.settings.node.lease;
  if (stage.random.one_in(2)) cut_off(stage, original, stage.any_daemon());
  stage.cluster.run_for(stage.random.between(1ms, 2 * lease));

  Process& twin = stage.cluster.world().add_process("twin");
  Settings settings = original.settings;
  settings.node.listen = "tcp://twin:1";
  const auto launch = [](auto&... arguments) { return node::launch(arguments..., Relaunch{}); };
  const Status started =
      copy_disk(original.disk(), twin.disk()).and_then([&] { return twin.start(launch, settings); });
  stage.journal.require(started.has_value(), "the twin does not start: {}",
                        started ? "" : started.error().message);
  stage.journal.mark(Mark::twin_started);

  WireClient client(stage.cluster.world(), settings.node.listen, [&stage] { stage.cluster.wake(); });
  const Operation::Kind kind = stage.random.one_in(2) ? Operation::Kind::get : Operation::Kind::put;
  const std::uint64_t id = client.send({.operations = {{kind, "small", "twin"}}, .timeout = 10s});
  stage.cluster.run_for(stage.random.between(lease, 3 * lease));
  stage.hold(1s);
  const std::optional<Reply> reply = client.take(id);
  twin.kill();
  stage.journal.require(!reply || reply->error, "R14: a copy of the node answers beside it");
  stage.journal.require(original.life() == life && original.is_serving(),
                        "a copy of the node stops its original");
}

// The address stays the same, but the node disarms and leaves the daemon as for any other.
void change_daemon_address(Stage& stage) {
  add_standbys(stage);
  stage.run_load(20);
  Machine& node = stage.node();
  for (Machine* daemon : {&stage.cluster.archiver(), &stage.cluster.backupd()}) {
    if (stage.random.one_in(3)) cut_off(stage, node, *daemon);
  }
  Machine& moved = stage.any_daemon();
  const char* key = moved.role() == Role::archiver ? "archiver.address=" : "backup.address=";
  const Result<Reply> done = stage.cluster.call(
      {.kind = Request::Kind::change_setting, .text = key + moved.address(), .timeout = 5s});
  stage.journal.note("{} is moved: {}", moved.name(), done ? "done" : done.error().message);
  if (done) stage.journal.mark(Mark::daemon_address_changed);
  stage.workload.probe_old_nodes();
  stage.hold(stage.random.between(10ms, 2s));
}

}  // namespace regrow::sim
