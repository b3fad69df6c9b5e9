#include "common/format/file_header.hpp"
#include "common/format/page.hpp"
#include "tests/sim/faults/faults.hpp"

// Faults that destroy what the node's disks hold.
namespace regrow::sim {
namespace {

using namespace std::chrono_literals;
using Death = Machine::Death;

Bytes noise(Random& random, std::size_t size) {
  Bytes bytes;
  while (bytes.size() < size) append_fixed(bytes, random.next());
  return bytes;
}

std::string data_folder(Stage& stage) {
  const std::string path = stage.data_file().value_or(stage.node().settings.node.data_dir + "/");
  return path.substr(0, path.rfind('/') + 1);
}

Death any_death(Stage& stage) { return stage.random.one_in(3) ? Death::kill : Death::power_loss; }

void lose_power(Stage& stage) { crash(stage, stage.node(), Death::power_loss); }

void fail_data_disk(Stage& stage) {
  const std::uint64_t choice = stage.random.below(3);
  const std::string folder = data_folder(stage);
  Trap trap = choice == 0 ? failing(Mark::data_disk_eio, folder, Errc::io)
              : choice == 1
                  ? failing(Mark::data_sync_failed, folder, Errc::io, {DiskCall::Kind::sync})
                  : failing(Mark::data_disk_read_only, folder, Errc::io,
                            {DiskCall::Kind::write, DiskCall::Kind::truncate, DiskCall::Kind::create,
                             DiskCall::Kind::remove, DiskCall::Kind::rename});
  if (choice == 1 || stage.random.one_in(3)) trap.times = 1;
  // What a failed sync forgot is found only later, if the node dies before it has noted the failure.
  stage.status.allow_repairs();
  stage.node().add_trap(std::move(trap));
}

void hang_data_disk(Stage& stage) {
  stage.status.allow_restores();
  stage.node().add_trap(hanging(stage.node(), Mark::data_disk_hung, data_folder(stage)));
  stage.hold(stage.random.between(3s, 8s));
}

void add_device(Stage& stage) {
  // It moves a node whose disk is full.
  stage.status.allow_restores();
  const std::string folder = fmt::format("/extra{}", stage.random.below(3));
  if (stage.cluster.call({.kind = Request::Kind::add_device, .text = folder, .timeout = 100ms}))
    stage.journal.mark(Mark::device_added, folder);
}

void retire_device(Stage& stage) {
  stage.status.allow_restores();
  stage.workload.allow(10);
  if (stage.cluster.call({.kind = Request::Kind::retire_device, .timeout = 100ms}))
    stage.journal.mark(Mark::device_retired, "done");
}

void fill_data_disk(Stage& stage) {
  if (stage.random.one_in(2)) {
    lose_data_file(stage);
    await_restore_writes(stage);
  }
  stage.node().add_trap(filling(stage, Mark::data_disk_full, data_folder(stage)));
  stage.run_load(80);
  if (stage.random.one_in(2)) add_device(stage);
}

void kill_all_spares(Stage& stage) {
  stage.status.allow_repairs();
  const Settings::Node& settings = stage.node().settings.node;
  for (const std::string& folder : {settings.data_dir, settings.spare_dirs.front()})
    stage.node().add_trap(failing(Mark::all_spares_dead, folder, Errc::io));
  stage.hold(stage.random.between(100ms, 1s));
  if (stage.random.one_in(2)) add_device(stage);
}

void lose_data_while_down(Stage& stage) {
  stage.node().crash(any_death(stage));
  stage.journal.mark(Mark::data_loss_while_down);
  const std::optional<std::string> path = stage.data_file();
  if (!path || !stage.random.one_in(3)) return lose_data_file(stage);
  Result<FileHeader> header = decode_file_header(stage.node().disk().find(*path)->contents(), FileKind::data);
  if (!header) return;
  ++header->identity.database;
  stage.status.allow_repairs();
  stage.node().disk().overwrite(*path, 0, encode_file_header(*header));
  stage.rules.forbid_writes(stage.node(), *path);
  stage.journal.mark(Mark::data_file_foreign, *path);
}

void strike_in_restore(Stage& stage) {
  if (!stage.random.one_in(4)) slow_down(stage, stage.node(), "/");
  lose_data_file(stage);
  if (!await_restore_writes(stage)) return;
  if (stage.random.one_in(2)) {
    const std::uint64_t checkpoints = stage.rules.checkpoints();
    stage.workload.allow(40);
    static_cast<void>(
        stage.cluster.run_until([&] { return stage.rules.checkpoints() > checkpoints; }, 300ms));
  }
  if (stage.random.one_in(3)) {
    stage.journal.mark(Mark::spare_lost_in_restore);
    return lose_data_file(stage);
  }
  stage.journal.mark(Mark::crash_in_restore);
  (stage.random.one_in(3) ? stage.any_daemon() : stage.node()).crash(any_death(stage));
}

// `older` is the page as it was some transactions ago.
void damage_page(Stage& stage, MemoryDisk& disk, const std::string& path, std::uint64_t offset,
                 const Bytes& older) {
  Random& random = stage.random;
  const Bytes& file = disk.find(path)->contents();
  const auto put = [&](Mark mark, std::size_t at, const Bytes& bytes) {
    stage.journal.mark(mark, fmt::format("page {}", offset / kPageBytes - 1));
    disk.overwrite(path, offset + at, bytes);
  };
  Bytes page = file.substr(offset, kPageBytes);
  const std::size_t cut = Inode::kSectorBytes * random.below(kPageBytes / Inode::kSectorBytes);
  if (page != older)
    return random.one_in(2) ? put(Mark::page_stale, 0, older) : put(Mark::page_torn, cut, older.substr(cut));
  const std::uint64_t choice = random.below(4);
  if (choice == 0)
    return put(Mark::page_zeroed, cut / 2 * (cut % 3), Bytes(kPageBytes - cut / 2 * (cut % 3), '\0'));
  if (choice == 1)
    return put(Mark::page_misplaced, 0,
               file.substr(kPageBytes * random.below(file.size() / kPageBytes), kPageBytes));
  page[choice == 2 ? random.below(kPageBytes) : kPageBytes - 1 - random.below(64)] ^= 4;
  if (choice == 3) Page(page.data()).seal(DatabaseId{random.below(2)});
  put(choice == 2 ? Mark::page_bit_rot : Mark::page_foreign, 0, page);
}

void damage_pages(Stage& stage) {
  const std::optional<std::string> path = stage.data_file();
  if (!path) return;
  Machine& node = stage.node();
  const auto pages_now = [&] {
    return node.disk().exists(*path) ? node.disk().find(*path)->contents().size() / kPageBytes : 0;
  };
  if (pages_now() < 2) return;
  std::map<std::uint64_t, Bytes> older;
  for (std::uint64_t left = 1 + stage.random.below(stage.random.one_in(8) ? 150 : 12); left > 0; --left) {
    const std::uint64_t offset = kPageBytes * (1 + stage.random.below(pages_now() - 1));
    older[offset] = node.disk().find(*path)->contents().substr(offset, kPageBytes);
  }
  stage.run_load(60);
  stage.status.allow_repairs();
  for (const auto& [offset, page] : older) {
    if (offset / kPageBytes < pages_now()) damage_page(stage, node.disk(), *path, offset, page);
  }
}

void spoil_writes(Stage& stage) {
  const bool loses = stage.random.one_in(2);
  const auto catches = [&stage](const DiskCall& call) {
    return call.kind == DiskCall::Kind::write && call.path.ends_with(".db") && call.offset > 0 &&
           stage.random.one_in(4);
  };
  const auto spring = [&stage, loses](DiskCall& call) {
    call.is_lost = loses;
    if (!loses)
      call.offset = kPageBytes * (1 + stage.random.below(1 + call.file->contents().size() / kPageBytes));
  };
  stage.status.allow_repairs();
  stage.node().add_trap({loses ? Mark::lost_write : Mark::misdirected_write, "/", catches, spring, 0,
                         1 + stage.random.below(8)});
}

void lose_log_disk(Stage& stage) {
  stage.node().crash(any_death(stage));
  stage.journal.mark(Mark::log_disk_lost, stage.node().name());
  take_over_in_place(stage);
}

void replace_machine(Stage& stage) {
  Machine& old = stage.node();
  if (old.settings.node.takeover || old.epoch() == Epoch{}) return;
  if (stage.random.one_in(2)) {
    old.crash(Death::power_loss);
    old.hold_down();
    stage.journal.mark(Mark::machine_lost, old.name());
  } else {
    if (!stage.random.one_in(4)) cut_off(stage, old, stage.cluster.archiver());
    if (!stage.random.one_in(3)) cut_off(stage, old, stage.cluster.backupd());
    stage.journal.mark(Mark::node_cut_off, old.name());
    stage.run_load(20);
  }
  stage.cluster.add_node();
  old.is_deposed = true;
  order_takeover(stage);
  stage.run_load(30);
  if (old.process().is_running() || stage.random.one_in(2)) return;
  old.lift_faults();
  stage.journal.mark(Mark::old_node_returned, old.name());
}

}  // namespace

void lose_data_file(Stage& stage) {
  const std::optional<std::string> path = stage.data_file();
  if (!path) return;
  Random& random = stage.random;
  MemoryDisk& disk = stage.node().disk();
  const std::uint64_t size = disk.find(*path)->contents().size();
  const std::uint64_t choice = random.below(3);
  stage.journal.mark(choice == 0   ? Mark::data_file_deleted
                     : choice == 1 ? Mark::data_file_truncated
                                   : Mark::data_file_overwritten,
                     *path);
  if (choice == 0) {
    stage.status.allow_restores();
    const bool has_log = stage.node().log_folder().starts_with(folder_of(*path));
    return disk.destroy(random.one_in(2) || has_log ? *path : folder_of(*path));
  }
  stage.status.allow_repairs();
  if (choice == 1) return disk.truncate(*path, random.one_in(2) ? 0 : random.below(size / 2 + 1));
  const Bytes garbage = noise(random, 8 * kPageBytes);
  for (std::uint64_t at = random.one_in(3) ? kPageBytes : 0; at < size; at += garbage.size())
    disk.overwrite(*path, at, ByteView(garbage).substr(0, size - at));
}

bool await_restore_writes(Stage& stage) {
  const std::uint64_t files = stage.rules.data_files_made();
  stage.workload.allow(20);
  if (!stage.cluster.run_until([&] { return stage.rules.data_files_made() > files; }, 300ms)) return false;
  const std::uint64_t writes = stage.rules.page_writes() + stage.random.below(4);
  return stage.cluster.run_until([&] { return stage.rules.page_writes() > writes; }, 300ms);
}

void order_takeover(Stage& stage) {
  stage.status.allow_restores();
  stage.node().settings.node.standby = false;
  stage.node().settings.node.takeover = stage.node().may_refuse = true;
  if (stage.random.one_in(4)) crash(stage, stage.node(), any_death(stage));
}

void take_over_in_place(Stage& stage) {
  Machine& node = stage.node();
  // Its fallback folders go too.
  for (const std::string& path : node.disk().files_under("/")) {
    const std::size_t log = path.find(node.settings.node.log_dir);
    if (log != path.npos && node.disk().exists(path))
      node.disk().destroy(path.substr(0, path.find('/', log + 1)));
  }
  node.lift_faults();
  // Folders that were added are known only to the log disk.
  if (const auto path = stage.data_file(); path && !path->starts_with("/extra")) {
    node.settings.node.takeover = node.settings.node.standby = false;
    stage.journal.require(!node.start(),
                          "R11: a node without its log starts, though nobody ordered a takeover");
    stage.journal.mark(Mark::start_refused);
  }
  order_takeover(stage);
}

std::span<const Fault> node_copy_faults() {
  static constexpr Fault kFaults[] = {
      lose_power,      lose_power,           lose_power,        lose_data_file,    lose_data_file,
      fail_data_disk,  hang_data_disk,       add_device,        retire_device,     fill_data_disk,
      kill_all_spares, lose_data_while_down, strike_in_restore, strike_in_restore, damage_pages,
      damage_pages,    spoil_writes,         lose_log_disk,     replace_machine};
  return kFaults;
}

}  // namespace regrow::sim
