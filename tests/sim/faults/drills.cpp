#include "common/base/limits.hpp"
#include "common/format/checksum.hpp"
#include "common/format/file_header.hpp"
#include "common/peers/archive.hpp"
#include "common/peers/backup.hpp"
#include "node/wal/log_file.hpp"
#include "tests/sim/faults/faults.hpp"
#include "tests/sim/faults/holed_slice.hpp"

namespace regrow::sim {
namespace {

using namespace std::chrono_literals;
using Fate = Transaction::Fate;

std::vector<std::string> files_named(Machine& machine, std::string_view suffix) {
  std::vector<std::string> paths = machine.disk().files_under("/");
  std::erase_if(paths, [&](const std::string& path) { return !path.ends_with(suffix); });
  return paths;
}

Request local_write(Stage& stage, std::size_t bytes) {
  Operation put{Operation::Kind::put, "large", "drill", Bytes(bytes, static_cast<char>(stage.random.next()))};
  return {.operations = {std::move(put)}, .durability = Durability::local, .timeout = 5s};
}

Request read() { return {.operations = {{Operation::Kind::get, "small", "drill"}}, .timeout = 5s}; }

void restore_unshipped_log(Stage& stage) {
  // That baseline reads all its log from the archiver.
  stage.network.cuts_shipping = stage.node().settings.restore.mode != RestoreMode::aries;
  stage.run_load(30);
  restore_lost_data_file(stage, "R5: a restore without shipping");
}

// What does not need the daemon is served. With the archiver away the log fills, and still reads are.
void serve_without_a_daemon(Stage& stage) {
  Machine& daemon = stage.any_daemon();
  daemon.crash(Machine::Death::kill);
  daemon.hold_down();
  const bool fills_log = daemon.role() == Role::archiver && stage.node().settings.node.log_limit == kMiB;
  bool is_full = false;
  for (int left = fills_log ? 40 : 1; left > 0 && !is_full; --left) {
    const Transaction& write = stage.workload.execute({local_write(stage, 40 * kKiB)});
    const std::optional<Reply>& reply = write.steps.back().reply;
    is_full = fills_log && reply && reply->error && reply->error->code == Errc::log_full;
    stage.journal.require(is_full || write.fate == Fate::committed,
                          "R12: a local commit fails while {} is away", daemon.name());
  }
  stage.journal.require(is_full == fills_log, "R4: the log grows past its limit");
  stage.journal.require(stage.workload.execute({read()}).fate == Fate::committed,
                        "R12: a read fails while {} is away", daemon.name());
  stage.cluster.await_status(
      "a warning", [](const NodeStatus& now) { return !now.is_protected && !now.warnings.empty(); });
  if (stage.random.one_in(2)) stage.node().crash(Machine::Death::kill);
  if (stage.random.one_in(2)) lose_data_file(stage);
  stage.hold(stage.random.between(100ms, 4s));
}

void outlast_a_full_data_disk(Stage& stage) {
  const std::string file = stage.node_status().data_file;
  // An earlier fault may have taken it so recently that the node has yet to notice.
  if (!stage.node().disk().exists(file)) return;
  stage.node().add_trap(failing(Mark::data_disk_full, file, Errc::no_space, {DiskCall::Kind::write}));
  stage.run_load(60);
  stage.hold(1500ms);
  stage.journal.require(stage.settle().data_file == file, "R9: a full disk was given up");
}

// The node dies before any spare has replaced a failed data file, which works again by the next start.
void restart_without_a_spare(Stage& stage) {
  const std::string file = stage.node_status().data_file;
  // An earlier fault may have taken it so recently that the node has yet to notice.
  if (!stage.node().disk().exists(file)) return;
  Trap no_spare = failing(Mark::data_disk_read_only, "/", Errc::io);
  no_spare.catches = [](const DiskCall& call) {
    return call.kind == DiskCall::Kind::create && call.path.find(".db") != call.path.npos;
  };
  const std::uint64_t refusals = stage.journal.count(no_spare.mark);
  stage.status.allow_repairs();
  stage.node().add_trap(std::move(no_spare));
  stage.node().add_trap(failing(Mark::data_disk_eio, file, Errc::io));
  // The node records the loss before it tries a spare.
  const auto has_tried_a_spare = [&] { return stage.journal.count(Mark::data_disk_read_only) > refusals; };
  stage.journal.require(stage.cluster.run_until(has_tried_a_spare), "a failed data file is not given up");
  stage.node().crash(Machine::Death::kill);
  stage.journal.require(stage.settle().data_file != file, "R9: {} failed, but is used again", file);
}

// After a takeover no recovery index stands behind replay's own checks.
void restore_from_holed_slices(Stage& stage) {
  const DatabaseId database = stage.node_status().identity.database;
  stage.workload.excuses.lost_data = true;
  stage.network.spoil_archive_reply = [&stage, database, keeps_cover = stage.random.one_in(2)](Bytes& reply) {
    if (stage.random.one_in(4) && (keeps_cover ? drop_linked_records(reply, database) : drop_cover(reply)))
      stage.journal.mark(Mark::hole_in_slice);
  };
  stage.node().crash(Machine::Death::kill);
  take_over_in_place(stage);
  // The takeover first waits for the lease to lapse.
  stage.journal.require(stage.cluster.run_until([&] { return stage.node().is_serving(); }),
                        "no takeover came");
  stage.run_load(40);
  stage.hold(100ms);
}

// A later batch shows that the block was durable, so the node must not take it for a torn tail.
void rot_log(Stage& stage) {
  stage.run_load(40);
  Machine& node = stage.node();
  node.crash(Machine::Death::power_loss);
  const LogWatcher& log = stage.rules.log_of(node);
  const std::string file = log.newest_file();
  const std::uint64_t blocks = log.last_batch_at() / node::kLogBlockBytes;
  if (!node.disk().exists(file) || log.end_of(file) != log.durable() || blocks < 2) return;
  flip_bit(stage, node.disk(), file,
           node::kLogBlockBytes * (1 + stage.random.below(blocks - 1)) + stage.random.below(24));
  stage.journal.mark(Mark::log_bit_rot, file);
  // If the log was in a fallback folder, the node may start as a standby from its first folder.
  stage.journal.require(!node.start() || node.epoch() != log.epoch(), "R4: the node starts on a damaged log");
  node.process().kill();
  take_over_in_place(stage);
}

template <class Decode>
bool is_refused(Stage& stage, const Machine& daemon, Bytes request, Decode decode) {
  // The node may call itself healed before it has missed a daemon that has just gone down.
  const auto is_serving = [&] { return daemon.is_serving(); };
  stage.journal.require(is_serving() || stage.cluster.run_until(is_serving, Cluster::kPatience),
                        "{} stays down", daemon.name());
  const Result<Bytes> reply = stage.cluster.exchange(daemon, std::move(request));
  return reply && !decode(*reply).is_garbled && decode(*reply).error() != nullptr;
}

bool is_append_refused(Stage& stage, Identity identity, const RuleWatcher::Append& append) {
  const auto sealed = archiver::Append::sealed(identity.database, append.lsn, append.records);
  return is_refused(stage, stage.cluster.archiver(), archiver::encode_request({1, identity, sealed}),
                    archiver::decode_reply);
}

void send_strangers(Stage& stage) {
  const Identity own = stage.node_status().identity;
  Bytes mark;
  const Lsn end = stage.rules.log_of(stage.node()).durable();
  append_record(mark, {.type = RecordType::mark, .lsn = end, .body = "stranger"});
  const Identity earlier{own.database, Epoch{own.epoch.value - 1}};
  for (const Identity other :
       {Identity{own.database + 1, own.epoch}, earlier, Identity{own.database, own.epoch + 1}}) {
    stage.journal.mark(Mark::stranger_request);
    stage.journal.require(is_append_refused(stage, other, {end, mark}),
                          "R10: the archiver takes a stranger's log");
    const Bytes pages(kPageBytes, '\0');
    const auto range = backupd::StorePages{.upload = {1}, .pages = pages}.sealed(other.database);
    const bool is_kept_out = is_refused(stage, stage.cluster.backupd(),
                                        backupd::encode_request({1, other, range}), backupd::decode_reply);
    stage.journal.require(is_kept_out, "R10: backupd takes a stranger's pages");
  }
}

void repeat_with_a_difference(Stage& stage) {
  Request write = local_write(stage, 16);
  write.durability = Durability::remote;
  stage.journal.require(stage.workload.execute({write}).fate == Fate::committed, "a remote commit fails");
  RuleWatcher::Append append = stage.rules.last_append();
  // The archiver compares only what is still in its newest tail file.
  const std::vector<std::string> tails = files_named(stage.cluster.archiver(), ".tail");
  const Bytes tail = stage.cluster.archiver().disk().contents(tails.back());
  if (tail.find(append.records) == Bytes::npos) return;
  // The end of the table's name in the commit record.
  append.records.back() ^= 1;
  const Identity own = decode_file_header(tail, FileKind::tail).value().identity;
  stage.journal.mark(Mark::differing_repeat);
  stage.journal.require(is_append_refused(stage, own, append),
                        "R1: the archiver takes a repeat that differs");
}

void lose_too_many_copies(Stage& stage) {
  stage.run_load(40);
  stage.workload.excuses.lost_data = true;
  stage.journal.mark(Mark::too_many_copies_lost);
  wipe(stage, stage.cluster.archiver());
  if (stage.random.one_in(2)) wipe(stage, stage.cluster.backupd());
  stage.run_load(10);
  lose_data_file(stage);
}

void damage_object(Stage& stage, Machine& daemon) {
  const std::vector<std::string> keys =
      stage.cluster.bucket().keys_named(daemon.role() == Role::archiver ? ".run" : ".img");
  if (keys.empty()) return;
  const std::string& key = keys[keys.size() - 1 - stage.random.below(std::min<std::size_t>(keys.size(), 4))];
  Bytes& object = stage.cluster.bucket().objects().at(key);
  const std::uint64_t offset = stage.random.below(object.size());
  const std::uint64_t choice = stage.random.below(4);
  stage.uploads.excuse_all();
  stage.journal.mark(Mark::last_copy_damaged, key);
  if (choice == 0) stage.cluster.bucket().objects().erase(key);
  if (choice == 1) object.resize(offset);
  if (choice > 1) object[offset] ^= 1;
  lose_data_file(stage);
}

void damage_last_copy(Stage& stage) {
  stage.run_load(40);
  stage.workload.excuses.lost_data = true;
  Machine& daemon = stage.any_daemon();
  daemon.may_refuse = true;
  if (stage.random.one_in(2)) daemon.crash(Machine::Death::kill);
  if (stage.cluster.has_bucket()) return damage_object(stage, daemon);
  const std::vector<std::string> files =
      files_named(daemon, daemon.role() == Role::archiver ? ".run" : ".img");
  if (files.empty()) return;
  // The newest are the likeliest to be needed.
  const std::string& path =
      files[files.size() - 1 - stage.random.below(std::min<std::size_t>(files.size(), 4))];
  const std::uint64_t offset = stage.random.below(daemon.disk().find(path)->contents().size());
  const std::uint64_t choice = stage.random.below(4);
  stage.journal.mark(Mark::last_copy_damaged, path);
  if (choice == 0) daemon.disk().destroy(path);
  if (choice == 1) daemon.disk().truncate(path, offset);
  if (choice > 1) flip_bit(stage, daemon.disk(), path, offset);
  lose_data_file(stage);
}

}  // namespace

void restore_lost_data_file(Stage& stage, std::string_view what) {
  const NodeStatus before = stage.node_status();
  stage.status.allow_restores();
  stage.journal.mark(Mark::data_file_deleted, before.data_file);
  stage.node().disk().destroy(before.data_file);
  stage.cluster.await_status(what, [&](const NodeStatus& now) {
    return now.restores_completed > before.restores_completed && now.restore == NodeStatus::Restore::idle;
  });
}

std::span<const Fault> drills() {
  static constexpr Fault kFaults[] = {restore_unshipped_log,    serve_without_a_daemon,    rot_log,
                                      outlast_a_full_data_disk, restore_from_holed_slices, send_strangers,
                                      repeat_with_a_difference, roll_forward_on_request,   heal_rotten_backup,
                                      restart_without_a_spare};
  return kFaults;
}

std::span<const Fault> disasters() {
  static constexpr Fault kFaults[] = {lose_too_many_copies, damage_last_copy, damage_last_copy};
  return kFaults;
}

}  // namespace regrow::sim
