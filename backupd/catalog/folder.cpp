#include "backupd/catalog/folder.hpp"

#include "backupd/images/file_names.hpp"
#include "common/io/lmdb_metadata.hpp"
#include "common/telemetry/log.hpp"

namespace regrow::backupd {
namespace {

Result<std::shared_ptr<Metadata>> open_records(Ports& ports, const std::string& path) {
  auto records = ports.open_metadata(path);
  if (records || records.error().code != Errc::corrupt) return records;
  log::warning("replacing the damaged catalog: {}", records.error().message);
  REGROW_TRY(remove_metadata(ports.disk(), path));
  return ports.open_metadata(path);
}

}  // namespace

Result<Folder> open_folder(Ports& ports, const std::string& path, const Settings::Store& settings) {
  Disk& disk = ports.disk();
  REGROW_TRY(disk.make_folder(path));
  auto lock = disk.lock(path);
  if (!lock && lock.error().code == Errc::busy) {
    return fail(Errc::busy,
                "{} is in use by another process; stop that backupd, or choose another backup.dir", path);
  }
  REGROW_TRY(lock);
  const StoreLayout layout{
      "backup", {kRegistrationSuffix, kImageSuffix, kManifestSuffix}, {kImageSuffix}, "archive", "", true};
  REGROW_LET(store, open_store(ports, path, settings, layout));
  REGROW_LET(records, open_records(ports, fmt::format("{}/{}", path, kCatalogFileName)));
  return Folder{std::move(*lock),   path,         store.files,
                std::move(records), store.bucket, store.cipher != nullptr};
}

}  // namespace regrow::backupd
