#include "node/restart/restart.hpp"

#include <algorithm>

#include "common/format/checksum.hpp"
#include "common/io/lmdb_metadata.hpp"
#include "common/telemetry/log.hpp"
#include "node/restart/log_analysis.hpp"
#include "node/wal/log_writer.hpp"

namespace regrow::node {
namespace {

// A copy of a cluster whose original has moved looks like a moved cluster itself. So two nodes may both
// remember a folder that their settings do not name, such as a folder from `regrow device add`. The first
// node to start keeps the folder, and leaves an empty file there that is named after its log folder. Gives
// false if this node must not use the folder.
bool keep_after_move(Disk& disk, const std::string& folder, DatabaseId database, const std::string& old_log,
                     const std::string& new_log) {
  const std::string prefix = fmt::format("moved-{:016x}-", database.value);
  const auto note_of = [&](const std::string& log) {
    return fmt::format("{}{:016x}", prefix, checksum(log, 0));
  };
  const std::string note = folder + "/" + note_of(new_log);
  // Two nodes may start at once, so each leaves its note before it looks for another's.
  const auto made = disk.open(note, {.create = true});
  if (!made && made.error().code != Errc::already_exists) return false;
  static_cast<void>(disk.remove(folder + "/" + note_of(old_log)));
  const Result<std::vector<std::string>> names = disk.list(folder);
  const auto is_note = [&](const std::string& name) { return name.starts_with(prefix); };
  if (names && std::ranges::count_if(*names, is_note) == 1 && disk.sync_folder(folder)) return true;
  static_cast<void>(disk.remove(note));
  return false;
}

// Brings the device record up to date if the log folder has been moved or copied. The record names the data
// file by its full path. In a copy of a cluster that is the original's file, which this node must never
// touch.
Status follow_move(const Settings& settings, Disk& disk, const ControlStore& control, ControlState& state) {
  DeviceRecord& device = state.device;
  if (device.log_folder == settings.node.log_dir) return {};
  const std::string old_log = std::exchange(device.log_folder, settings.node.log_dir);
  if (old_log.empty()) return control.save(device);
  const auto holds = [&](const std::string& folder, const std::string& name) {
    const std::vector<std::string> names = disk.list(folder).value_or(std::vector<std::string>());
    return std::binary_search(names.begin(), names.end(), name);
  };
  // The old path may be only another way to the same folder. Then a marker that is made here shows there too.
  const std::string marker = "moved.draft";
  REGROW_TRY(
      disk.open(settings.node.log_dir + "/" + marker, {.create = !holds(settings.node.log_dir, marker)}));
  const bool is_copy =
      (holds(old_log, kControlFile) || holds(old_log, lmdb_copy_of(kControlFile))) && !holds(old_log, marker);
  REGROW_TRY(disk.remove(settings.node.log_dir + "/" + marker));
  const auto must_leave = [&](const std::string& folder) {
    if (!is_copy &&
        keep_after_move(disk, folder, state.header.identity.database, old_log, settings.node.log_dir))
      return false;
    log::warning(
        "this node has moved, and no longer uses {}: another cluster has it, or it cannot be written",
        folder);
    return true;
  };
  std::erase_if(device.added_folders, must_leave);

  const std::string folder = folder_of(device.path);
  const std::string name = device.path.substr(device.path.rfind('/') + 1);
  const std::vector<std::string> own = data_folders(settings);
  if (is_copy && std::find(own.begin(), own.end(), folder) != own.end()) {
    return fail(Errc::wrong_identity,
                "{} is a copy of {}, and both use {}; remove one of the two, or give this one data "
                "folders of its own",
                settings.node.log_dir, old_log, device.path);
  }
  const auto moved_to =
      std::find_if(own.begin(), own.end(), [&](const std::string& each) { return holds(each, name); });
  if (moved_to != own.end()) {
    device.path = *moved_to + "/" + name;
  } else if (!device.path.empty() && must_leave(folder)) {
    device.path.clear();
  }
  return control.save(device);
}

// A node that has just taken over has logged nothing in its epoch.
const char* why_no_data_file(const Settings& settings, const LogFolder& log) {
  if (!settings.node.takeover || log.recovered_end != log.first_lsn) return kUnfinishedRestore;
  const bool is_new_clone = log.origin.parent != DatabaseId{} && log.first_lsn == log.origin.fork_lsn;
  return is_new_clone ? "cloning" : "takeover";
}

}  // namespace

Result<Restarted> restart(const Settings& settings, Ports& ports, LockedLogFolder locked) {
  ControlState& saved = *locked.state;
  LogFolder folder = log_of(saved, ports.disk(), settings.node.log_dir);
  REGROW_LET(end, recover_log_end(folder, saved.checkpoint.lsn));
  folder.recovered_end = end;
  folder.takeover_id = saved.takeover_id;
  REGROW_LET(trimmer, LogTrimmer::open(folder, Tuning(settings).log_file_bytes));

  // If this fails, the record no longer matches once the log has grown.
  if (saved.stopped_at) static_cast<void>(locked.control.save_stopped_at(std::nullopt));
  // The save may fail, since a full disk must not keep the node from starting.
  const Lsn unshipped_from = std::min(end, saved.unshipped_from.value_or(end));
  const bool is_unshipped_saved = saved.unshipped_from == unshipped_from ||
                                  locked.control.save_unshipped_from(unshipped_from) || saved.unshipped_from;

  REGROW_TRY(follow_move(settings, ports.disk(), locked.control, saved));
  DeviceRegistry registry(locked.control, saved, settings);
  if (registry.is_new()) {
    REGROW_LET(file, DataFile::create(ports.disk(), settings.node.data_dir, registry.next_header(), 0));
    REGROW_TRY(registry.adopt(file));
  }
  EngineStart engine{.identity = folder.identity,
                     .origin = folder.origin,
                     .saved_keep_from = saved.checkpoint.keep_from(),
                     .device = DeviceReady{Generation{registry.header().position}, registry.path()},
                     .random = ports.random(),
                     .clock = {0, ports.now(), ports.utc()},
                     .first_lsn = folder.first_lsn};
  if (registry.path().empty()) engine.device = fail(Errc::io, "{}", why_no_data_file(settings, folder));
  engine.state = std::move(saved.checkpoint);
  LogReader reader(folder);
  REGROW_TRY(analyse_log(engine.state, reader, end));
  log::info("the log ends at LSN {}, with {} transactions to roll back", end.value,
            engine.state.transactions.size());
  return Restarted{locked.lock,         folder,
                   locked.control,      std::move(trimmer),
                   std::move(registry), std::move(engine),
                   unshipped_from,      is_unshipped_saved,
                   saved.is_armed,      saved.may_stand_in,
                   saved.archived,      locked.has_taken_over};
}

}  // namespace regrow::node
