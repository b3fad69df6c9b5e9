#include "node/restart/restart.hpp"

#include "common/telemetry/log.hpp"
#include "node/restart/log_analysis.hpp"
#include "node/wal/log_writer.hpp"

namespace regrow::node {
namespace {

// An empty database in place of a lost one would look like the loss of all data, and take commits besides.
Status refuse_traces_of_a_database(const Settings& settings, Disk& disk) {
  std::vector<std::string> folders = settings.node.spare_dirs;
  folders.push_back(settings.node.data_dir);
  folders.push_back(settings.node.log_dir);
  for (const std::string& folder : folders) {
    for (const std::string& name : disk.list(folder).value_or(std::vector<std::string>())) {
      if (!name.ends_with(".wal") && !(name.starts_with("regrow-") && name.ends_with(".db"))) continue;
      return fail(Errc::wrong_identity,
                  "{}/{} belongs to a database whose control state is not in {}. Point node.log_dir at that "
                  "database's log folder, or use empty folders for a new one",
                  folder, name, settings.node.log_dir);
    }
  }
  return {};
}

Result<ControlState> load_or_create(const Settings& settings, Ports& ports, const ControlStore& control) {
  const Result<std::optional<ControlState>> loaded = control.load();
  if (!loaded) return with_context(loaded.error(), "the control state in " + settings.node.log_dir);
  if (*loaded) return **loaded;
  REGROW_TRY(refuse_traces_of_a_database(settings, ports.disk()));
  ControlState state;
  state.header = {FileKind::control, {DatabaseId{std::max<std::uint64_t>(ports.random(), 1)}, Epoch{1}}};
  state.checkpoint.generation = 1;
  REGROW_TRY(control.create(state));
  log::info("created database {:016x}", state.header.identity.database.value);
  return state;
}

Result<std::unique_ptr<FolderLock>> lock_log_folder(Disk& disk, const std::string& folder) {
  REGROW_TRY(disk.make_folder(folder));
  auto lock = disk.lock(folder);
  if (lock || lock.error().code != Errc::busy) return lock;
  return fail(Errc::busy,
              "another regrow-node is using {}; stop it first, or give this one folders of its own", folder);
}

}  // namespace

Result<Restarted> restart(const Settings& settings, Ports& ports) {
  Disk& disk = ports.disk();
  REGROW_LET(lock, lock_log_folder(disk, settings.node.log_dir));
  REGROW_LET(metadata, ports.open_metadata(settings.node.log_dir + "/control.lmdb"));
  const ControlStore control(metadata);
  REGROW_LET(saved, load_or_create(settings, ports, control));

  const LogFolder folder{disk, settings.node.log_dir, saved.header.identity, saved.header.origin};
  REGROW_LET(end, recover_log_end(folder, saved.checkpoint.lsn));
  REGROW_LET(trimmer, LogTrimmer::open(folder, Tuning(settings).log_file_bytes));

  DeviceKeeper keeper(disk, control, saved, settings);
  Result<DataFile> file = keeper.open_current();
  // A database that never had a data file has nothing to restore, and one from a later release is no failure.
  if (!file && (saved.device.generation == Generation{} || file.error().code == Errc::invalid_argument)) {
    return Failure(file.error());
  }

  EngineStart engine{.identity = folder.identity,
                     .origin = folder.origin,
                     .saved_keep_from = saved.checkpoint.keep_from(),
                     .device = file.map(&DataFile::description),
                     .random = ports.random()};
  engine.state = std::move(saved.checkpoint);
  LogReader reader(folder);
  REGROW_TRY(analyse_log(engine.state, reader, end));
  log::info("the log ends at LSN {}, with {} transactions to roll back", end.value,
            engine.state.transactions.size());
  return Restarted{std::move(lock),   folder,
                   control,           std::move(trimmer),
                   std::move(keeper), file ? std::optional(*file) : std::nullopt,
                   std::move(engine)};
}

}  // namespace regrow::node
