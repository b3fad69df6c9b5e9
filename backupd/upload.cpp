#include "backupd/upload.hpp"

#include <algorithm>

#include "common/format/file_header.hpp"
#include "common/telemetry/log.hpp"

namespace regrow::backupd {

Upload::Upload(FileStore& files, Catalog& catalog, const Database& database, UploadId id,
               std::uint64_t image_file_bytes)
    : files_(files),
      catalog_(catalog),
      image_file_bytes_(image_file_bytes),
      backup_{.identity = database.identity,
              .origin = database.origin,
              .source = BackupSource::upload,
              .upload = id} {}

Status Upload::append(const EncodedRange& range, std::uint32_t page_count, Lsn min_lsn) {
  if (!draft_) REGROW_TRY(begin_image());
  REGROW_TRY(draft_->append(range.bytes));
  ImageFile& image = backup_.images.back();
  ranges_.push_back({image.id, image.bytes, min_lsn, range.index_checksum});
  image.bytes += range.bytes.size();
  backup_.page_count += page_count;
  newest_page_lsn_ = std::max(newest_page_lsn_, range.newest_page_lsn);
  return image.bytes >= image_file_bytes_ ? publish_image() : Status();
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
  if (newest_page_lsn_ != Lsn{} && newest_page_lsn_ >= request.end_lsn) {
    return fail(Errc::invalid_argument, "a stored page has LSN {}, so endLsn must be above it, not {}",
                newest_page_lsn_.value, request.end_lsn.value);
  }
  return {};
}

Result<std::shared_ptr<const Backup>> Upload::finish(const FinishBackup& request, std::int64_t unix_ms) {
  if (draft_) REGROW_TRY(publish_image());
  backup_.unix_ms = unix_ms;
  backup_.min_lsn = request.min_lsn;
  backup_.end_lsn = request.end_lsn;
  for (RangeEntry& range : ranges_) {
    // Log beyond endLsn may not be archived, so a takeover may replace it: no range may claim to have it.
    range.min_lsn = std::min(range.min_lsn, request.end_lsn);
    backup_.min_lsn = std::min(backup_.min_lsn, range.min_lsn);
  }
  backup_.oldest_open_lsn = std::min(request.oldest_open_lsn, backup_.min_lsn);
  return catalog_.add(backup_, ranges_);
}

void Upload::discard() {
  draft_.reset();
  for (const ImageFile& image : backup_.images) {
    const Status removed = files_.remove(image_name(backup_.identity.database, image.id));
    if (!removed && removed.error().code != Errc::not_found) {
      log::warning("an unused image stays until the next start: {}", removed.error().message);
    }
  }
}

Status Upload::begin_image() {
  const DatabaseId database = backup_.identity.database;
  const ImageId image = catalog_.next_image(database);
  REGROW_LET(draft, files_.create(image_name(database, image)));
  draft_ = std::move(draft);
  backup_.images.push_back({image, kFileHeaderBytes});
  return draft_->append(encode_file_header({FileKind::image, backup_.identity, backup_.origin, image.value}));
}

Status Upload::publish_image() { return std::exchange(draft_, nullptr)->publish(); }

}  // namespace regrow::backupd
