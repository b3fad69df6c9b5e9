#include "backupd/uploads/upload.hpp"

#include <algorithm>

namespace regrow::backupd {

Upload::Upload(FileStore& files, Catalog& catalog, const Database& database, UploadId id,
               std::uint64_t image_file_bytes)
    : catalog_(catalog),
      images_(files, database.identity, database.origin, catalog.image_counter(database.identity.database),
              image_file_bytes),
      backup_{.identity = database.identity,
              .origin = database.origin,
              .source = BackupSource::upload,
              .upload = id} {}

Status Upload::append(const EncodedRange& range, std::uint32_t page_count, Lsn min_lsn) {
  REGROW_ASSERT(backup_.page_count == ranges_.size() * kBackupRangePages);
  REGROW_LET(entry, images_.append(range, min_lsn));
  ranges_.push_back(entry);
  backup_.page_count += page_count;
  newest_page_lsn_ = std::max(newest_page_lsn_, range.newest_page_lsn);
  return {};
}

Status Upload::check(const FinishBackup& request) const {
  if (request.page_count != backup_.page_count) {
    return fail(request.page_count > backup_.page_count ? Errc::gap : Errc::invalid_argument,
                "the backup should have {} pages, but {} were stored; back up again", request.page_count,
                backup_.page_count);
  }
  if (request.oldest_open_lsn > request.min_lsn || request.min_lsn > request.end_lsn) {
    return fail(Errc::invalid_argument, "oldestOpenLsn {}, minLsn {} and endLsn {} must be in this order",
                request.oldest_open_lsn.value, request.min_lsn.value, request.end_lsn.value);
  }
  // R1: the archive is durable up to endLsn, and must be so beyond the backup's newest page.
  if (newest_page_lsn_ != Lsn{} && newest_page_lsn_ >= request.end_lsn) {
    return fail(Errc::invalid_argument, "a stored page has LSN {}, so endLsn must be above it, not {}",
                newest_page_lsn_.value, request.end_lsn.value);
  }
  return {};
}

Result<std::shared_ptr<const Backup>> Upload::finish(const FinishBackup& request, std::int64_t unix_ms) {
  for (const auto& other : catalog_.view()->databases.at(backup_.identity.database).described()) {
    // The log before a rolled-forward backup may be trimmed already, and this upload would need some of it
    // (R7).
    if (other->source == BackupSource::roll_forward && other->min_lsn > request.min_lsn) {
      return fail(Errc::gap, "backup {} was rolled forward meanwhile, and is newer", other->id.value);
    }
  }
  REGROW_LET(written, images_.finish());
  backup_.add_new_images(written);
  backup_.unix_ms = unix_ms;
  backup_.min_lsn = request.min_lsn;
  backup_.end_lsn = request.end_lsn;
  for (RangeEntry& range : ranges_) {
    // Log beyond endLsn may not be archived, so a takeover may replace it. No range may count as having that
    // log (R11).
    range.min_lsn = std::min(range.min_lsn, request.end_lsn);
    backup_.min_lsn = std::min(backup_.min_lsn, range.min_lsn);
  }
  backup_.oldest_open_lsn = std::min(request.oldest_open_lsn, backup_.min_lsn);
  REGROW_ASSERT(backup_.oldest_open_lsn <= backup_.min_lsn && backup_.min_lsn <= backup_.end_lsn);
  return catalog_.add(backup_, ranges_);
}

}  // namespace regrow::backupd
