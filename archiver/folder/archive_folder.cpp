#include "archiver/folder/archive_folder.hpp"

#include "archiver/folder/control.hpp"
#include "archiver/runs/run_format.hpp"

namespace regrow::archiver {

Result<std::shared_ptr<const ArchiveFolder>> ArchiveFolder::open(Ports& ports, const std::string& path,

                                                                 const Settings::Store& settings) {
  const StoreLayout layout{
      "archive", {kRunSuffix, kControlSuffix}, {kRunSuffix, kPieceSuffix}, "backup", ".manifest"};
  REGROW_LET(opened,
             open_store_folder(
                 ports, path, settings, layout, "runs.lmdb",
                 fmt::format("another archiver is using {}; stop it, or set another archiver.dir", path)));
  const std::string tail_path = path + "/tail";
  REGROW_TRY(ports.disk().make_folder(tail_path));
  return std::make_shared<const ArchiveFolder>(ArchiveFolder{std::move(opened.lock), ports.disk(), path,
                                                             tail_path, opened.files, opened.records,
                                                             opened.bucket, opened.cipher});
}

Status set_aside(Disk& disk, const std::string& folder, const std::string& name) {
  const std::string path = folder + "/" + name;
  REGROW_TRY(allow_missing(disk.rename(path, path + ".damaged")));
  return disk.sync_folder(folder);
}

}  // namespace regrow::archiver
