#include "tests/sim/checks/backup_watcher.hpp"

#include <algorithm>

#include "common/format/file_header.hpp"
#include "tests/sim/checks/bucket_watcher.hpp"

namespace regrow::sim {

using backupd::Backup;
using backupd::BackupSource;

std::optional<Backup> summary_of(ByteView manifest) {
  if (manifest.size() < kFileHeaderBytes + sizeof(std::uint32_t)) return std::nullopt;
  Backup shape;
  shape.images.resize(
      std::min<std::size_t>(load<std::uint32_t>(manifest.data() + kFileHeaderBytes), manifest.size()));
  Result<Backup> backup = backupd::decode_summary(manifest.substr(0, shape.manifest_bytes()));
  return backup ? std::optional(std::move(*backup)) : std::nullopt;
}

std::vector<Backup> BackupWatcher::manifests() {
  MemoryDisk& disk = cluster_.backupd().disk();
  std::vector<Backup> all;
  if (cluster_.has_bucket()) return backups_in(cluster_.bucket());
  for (const std::string& path : disk.files_under("/")) {
    if (!path.ends_with(backupd::kManifestSuffix)) continue;
    if (std::optional<Backup> backup = summary_of(disk.find(path)->contents()))
      all.push_back(std::move(*backup));
  }
  return all;
}

void BackupWatcher::on_call(const DiskCall& call, Lsn archived) {
  if (call.kind == DiskCall::Kind::rename && call.file != nullptr &&
      call.target.ends_with(backupd::kManifestSuffix)) {
    if (const std::optional<Backup> backup = summary_of(call.file->contents()))
      on_new_backup(*backup, archived);
  }
  if (call.kind != DiskCall::Kind::remove || !cluster_.backupd().disk().exists(std::string(call.path)))
    return;
  if (call.path.ends_with(backupd::kManifestSuffix)) on_manifest_removed(call.path);
  if (!call.path.ends_with(backupd::kImageSuffix)) return;

  std::vector<Backup> all = manifests();
  // A manifest whose publishing failed may have kept its name.
  if (!all.empty() && cluster_.backupd().has_met_error()) all.pop_back();
  for (const Backup& backup : all) {
    for (const backupd::ImageFile& image : backup.images) {
      if (call.path.ends_with(backup.image_name(image.id)))
        journal_.violate("R7: {} is deleted, but {} names it", call.path, backup.file_name());
    }
  }
}

bool BackupWatcher::is_in_use(std::string_view image_path) {
  for (const Backup& backup : manifests()) {
    for (const backupd::ImageFile& image : backup.images) {
      if (image_path.ends_with(backup.image_name(image.id))) return true;
    }
  }
  return false;
}

void BackupWatcher::on_new_backup(const Backup& backup, Lsn archived) {
  births_[backup.file_name()] = cluster_.world().now();
  const bool is_rolled = backup.source == BackupSource::roll_forward;
  if (is_rolled) {
    journal_.mark(Mark::rolled_forward);
    if (backup.new_image_bytes < backup.image_bytes()) journal_.mark(Mark::image_shared);
    if (backup.origin.parent == DatabaseId{} && backup.end_lsn > archived)
      journal_.violate("R1: a backup is rolled forward beyond the archive");
  }
  // After an error, backupd may not know of every manifest.
  if (cluster_.backupd().has_met_error()) return;
  for (const Backup& other : manifests()) {
    if (other.identity.database != backup.identity.database || other.min_lsn <= backup.min_lsn) continue;
    if (is_rolled || other.source == BackupSource::roll_forward)
      journal_.violate("R7: {} is older than {}", backup.file_name(), other.file_name());
  }
}

void BackupWatcher::on_manifest_removed(std::string_view path) {
  Machine& machine = cluster_.backupd();
  std::vector<Backup> all = manifests();
  const auto is_it = [&](const Backup& backup) { return path.ends_with(backup.file_name()); };
  const auto removed = std::find_if(all.begin(), all.end(), is_it);
  if (removed == all.end() || removed->origin.parent != DatabaseId{}) return;
  std::erase_if(all, [id = removed->identity.database](const Backup& backup) {
    return backup.identity.database != id;
  });
  if (is_it(all.back())) {
    if (!machine.has_met_error()) journal_.violate("R7: the newest backup, {}, is deleted", path);
    return;
  }
  journal_.mark(is_it(all.front()) ? Mark::backup_expired : Mark::backup_thinned_out);

  const Settings::Backup& settings = machine.settings.backup;
  const bool has_true_window = settings.retention_size == 0;
  const Duration age = cluster_.world().now() - births_[all[1].file_name()];
  if (is_it(all.front()) && has_true_window && age < settings.retention)
    journal_.violate("R7: {} is deleted, but the window begins before the next backup", path);
}

void BackupWatcher::on_trim(DatabaseId database, Lsn lsn) {
  journal_.mark(Mark::archive_trimmed);
  for (const Backup& backup : manifests()) {
    if (backup.identity.database == database && backup.oldest_open_lsn < lsn)
      journal_.violate("R7: the archive is trimmed to LSN {}, but {} needs it from {}", lsn.value,
                       backup.file_name(), backup.oldest_open_lsn.value);
  }
}

}  // namespace regrow::sim
