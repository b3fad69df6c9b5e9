#include "node/restart/restart.hpp"

#include "common/telemetry/log.hpp"
#include "node/restart/log_analysis.hpp"
#include "node/wal/log_writer.hpp"

namespace regrow::node {
namespace {

// An empty database in place of a lost one would look like the loss of all data, and take commits besides.
Status refuse_traces_of_a_database(const Settings& settings, Disk& disk) {
  std::vector<std::string> folders{settings.node.log_dir};
  if (!settings.node.takeover) {
    folders.push_back(settings.node.data_dir);
    folders.insert(folders.end(), settings.node.spare_dirs.begin(), settings.node.spare_dirs.end());
  }
  for (const std::string& folder : folders) {
    for (const std::string& name : disk.list(folder).value_or(std::vector<std::string>())) {
      if (!name.ends_with(".wal") && !(name.starts_with("regrow-") && name.ends_with(".db"))) continue;
      return fail(
          Errc::wrong_identity,
          "{}/{} belongs to a database whose control state is not in {}. If that is lost, empty the log "
          "folder and run `regrow up DIR --takeover`; a new database needs empty folders",
          folder, name, settings.node.log_dir);
    }
  }
  return {};
}

Result<std::unique_ptr<FolderLock>> lock_log_folder(Disk& disk, const std::string& folder) {
  REGROW_TRY(disk.make_folder(folder));
  auto lock = disk.lock(folder);
  if (lock || lock.error().code != Errc::busy) return lock;
  return fail(Errc::busy,
              "another regrow-node is using {}; stop it first, or give this one folders of its own", folder);
}

}  // namespace

Result<Home> open_home(const Settings& settings, Ports& ports) {
  REGROW_LET(lock, lock_log_folder(ports.disk(), settings.node.log_dir));
  const auto unreadable = [&](const Error& error) {
    return fail(error.code,
                "the control state in {} cannot be read: {}. If it is lost, empty that folder and run "
                "`regrow up DIR --takeover`",
                settings.node.log_dir, error.message);
  };
  const auto metadata = ports.open_metadata(settings.node.log_dir + "/control.lmdb");
  if (!metadata) return unreadable(metadata.error());
  Home home{std::move(lock), ControlStore(*metadata)};
  Result<std::optional<ControlState>> loaded = home.control.load();
  if (!loaded) return unreadable(loaded.error());
  home.state = std::move(*loaded);
  if (home.state) return home;

  REGROW_TRY(refuse_traces_of_a_database(settings, ports.disk()));
  if (settings.node.takeover) return home;
  ControlState& state = home.state.emplace();
  state.header = {FileKind::control, {DatabaseId{std::max<std::uint64_t>(ports.random(), 1)}, Epoch{1}}};
  state.checkpoint.generation = 1;
  REGROW_TRY(home.control.create(state));
  log::info("created database {:016x}", state.header.identity.database.value);
  return home;
}

Result<Restarted> restart(const Settings& settings, Ports& ports, Home home) {
  ControlState& saved = *home.state;
  const LogFolder folder{ports.disk(), settings.node.log_dir, saved.header.identity, saved.header.origin,
                         Lsn{saved.header.position}};
  REGROW_LET(end, recover_log_end(folder, saved.checkpoint.lsn));
  REGROW_LET(trimmer, LogTrimmer::open(folder, Tuning(settings).log_file_bytes));

  DeviceKeeper keeper(home.control, saved, settings);
  if (keeper.is_new()) {
    REGROW_LET(file, DataFile::create(ports.disk(), settings.node.data_dir, keeper.next_header(), 0));
    REGROW_TRY(keeper.adopt(file));
  }
  EngineStart engine{.identity = folder.identity,
                     .origin = folder.origin,
                     .saved_keep_from = saved.checkpoint.keep_from(),
                     .device = DeviceReady{Generation{keeper.header().position}, keeper.path()},
                     .random = ports.random()};
  if (keeper.path().empty())
    engine.device = fail(Errc::io, "the node starts without one, after a failure or a takeover");
  engine.state = std::move(saved.checkpoint);
  LogReader reader(folder);
  REGROW_TRY(analyse_log(engine.state, reader, end));
  log::info("the log ends at LSN {}, with {} transactions to roll back", end.value,
            engine.state.transactions.size());
  return Restarted{home.lock, folder, home.control, std::move(trimmer), std::move(keeper), std::move(engine)};
}

}  // namespace regrow::node
