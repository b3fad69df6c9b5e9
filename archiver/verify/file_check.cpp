#include "archiver/verify/file_check.hpp"

#include "common/io/folder_listing.hpp"

namespace regrow::archiver {
namespace {

Failure vanished(const std::string& path) {
  return fail(Errc::io, "{} has vanished; start the archiver again, and it goes on from what is left", path);
}

}  // namespace

Result<std::vector<RunInfo>> find_missing_runs(const ArchiveFolder& folder,
                                               const std::vector<ExpectedFiles>& archives) {
  const FolderListing files(folder.disk, folder.path, folder.store.get());
  const FolderListing tails(folder.disk, folder.tail_path);
  if (tails.is_gone()) return vanished(folder.tail_path);
  std::vector<RunInfo> missing;
  for (const ExpectedFiles& archive : archives) {
    const std::string control = control_name(archive.database);
    if (files.lacks(control)) return vanished(folder.path + "/" + control);
    for (const Lsn begin : archive.tail) {
      const std::string name = TailName{archive.database, begin}.text();
      if (tails.lacks(name)) return vanished(folder.tail_path + "/" + name);
    }
    for (const RunInfo& run : *archive.runs) {
      if (!archive.damaged_runs.contains(run.lsns.begin) && files.lacks(run.file_name()))
        missing.push_back(run);
    }
  }
  return missing;
}

}  // namespace regrow::archiver
