#include "archiver/tail/archive_folder.hpp"

#include "archiver/tail/control.hpp"
#include "archiver/tail/tail_piece.hpp"
#include "common/io/lmdb_metadata.hpp"
#include "common/telemetry/log.hpp"

namespace regrow::archiver {
namespace {

Result<std::shared_ptr<Metadata>> open_registry(Ports& ports, const std::string& path) {
  Result<std::shared_ptr<Metadata>> metadata = ports.open_metadata(path);
  if (metadata || metadata.error().code != Errc::corrupt) return metadata;
  log::warning("rebuilding the list of runs from their files: {}", metadata.error().message);
  REGROW_TRY(remove_metadata(ports.disk(), path));
  return ports.open_metadata(path);
}

}  // namespace

Result<std::shared_ptr<const ArchiveFolder>> ArchiveFolder::open(Ports& ports, const std::string& path,
                                                                 ArchiverMode mode,
                                                                 const Settings::Store& settings) {
  Disk& disk = ports.disk();
  REGROW_TRY(disk.make_folder(path));
  Result<std::unique_ptr<FolderLock>> lock = disk.lock(path);
  if (!lock && lock.error().code == Errc::busy) {
    return fail(Errc::busy, "another archiver is using {}; stop it, or set another archiver.dir", path);
  }
  REGROW_TRY(lock);

  REGROW_LET(
      store,
      open_store(
          ports, path, settings,
          {"archive", {kRunSuffix, kControlSuffix}, {kRunSuffix, kPieceSuffix}, "backup", ".manifest"}));
  const std::string tail_path = path + "/tail";
  REGROW_TRY(disk.make_folder(tail_path));
  REGROW_LET(metadata, open_registry(ports, path + "/runs.lmdb"));
  return std::make_shared<const ArchiveFolder>(ArchiveFolder{
      std::move(*lock), disk, path, tail_path, store.files, metadata, mode, store.bucket, store.cipher});
}

Status set_aside(Disk& disk, const std::string& folder, const std::string& name) {
  const std::string path = folder + "/" + name;
  Status renamed = disk.rename(path, path + ".damaged");
  if (!renamed && renamed.error().code != Errc::not_found) return renamed;
  return disk.sync_folder(folder);
}

}  // namespace regrow::archiver
