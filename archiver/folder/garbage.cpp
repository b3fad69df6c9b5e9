#include "archiver/folder/garbage.hpp"

#include "archiver/folder/control.hpp"
#include "archiver/runs/run_registry.hpp"

namespace regrow::archiver {

Status Garbage::remove(const ArchiveFolder& folder) {
  Status outcome;
  const auto is_gone = [&](const Status& removed) {
    if (!removed) outcome = removed;
    return removed.has_value();
  };
  std::erase_if(
      runs, [&](const RunInfo& run) { return is_gone(remove_run(*folder.store, *folder.metadata, run)); });
  std::erase_if(databases, [&](DatabaseId database) { return is_gone(purge(folder, database)); });
  return outcome;
}

Status purge(const ArchiveFolder& folder, DatabaseId database) {
  const std::string prefix = database_name(database) + "-";
  if (folder.bucket) {
    REGROW_LET(pieces, folder.store->list(kPieceSuffix));
    std::vector<std::string> names;
    for (const FileStore::Entry& piece : pieces) {
      if (piece.name.starts_with(prefix)) names.push_back(piece.name);
    }
    if (!names.empty()) REGROW_TRY(folder.bucket->remove_all(names));
  }
  REGROW_LET(runs, folder.store->list(kRunSuffix));
  for (const FileStore::Entry& file : runs) {
    if (file.name.starts_with(prefix)) REGROW_TRY(folder.store->remove(file.name));
  }
  REGROW_TRY(unregister_runs(*folder.metadata, database));
  for (const std::string& path : {folder.tail_path, folder.path}) {
    REGROW_LET(names, folder.disk.list(path));
    for (const std::string& name : names) {
      if (name.starts_with(prefix)) REGROW_TRY(folder.disk.remove(fmt::format("{}/{}", path, name)));
    }
    REGROW_TRY(folder.disk.sync_folder(path));
  }
  // The control file goes last, because it tells start-up that other files of the database may be left.
  return allow_missing(folder.store->remove(control_name(database)));
}

}  // namespace regrow::archiver
