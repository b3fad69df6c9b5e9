#include "backupd/uploads/uploads.hpp"

#include "common/telemetry/log.hpp"

namespace regrow::backupd {
namespace {

Status check_range(DatabaseId database, const StorePages& request) {
  const std::size_t bytes = request.pages.size();
  if (bytes > kBackupRangePages * kPageBytes) {
    return fail(Errc::too_large, "a range has {} bytes; send at most {} pages", bytes, kBackupRangePages);
  }
  if (bytes == 0 || bytes % kPageBytes != 0 || request.first_page.value % kBackupRangePages != 0 ||
      bytes / kPageBytes > PageId::max() - request.first_page) {
    return fail(Errc::invalid_argument,
                "{} bytes at page {} are not a range; send whole pages from a multiple of {} on", bytes,
                request.first_page.value, kBackupRangePages);
  }
  if (request.checksum != request.sealed(database).checksum) {
    return fail(Errc::corrupt, "the range at page {} was damaged on its way; send it again",
                request.first_page.value);
  }
  return {};
}

}  // namespace

Status Uploads::store(Identity identity, const StorePages& request, Instant now) {
  REGROW_LET(database, catalog_.view()->find(identity));
  REGROW_TRY(check_range(identity.database, request));
  if (database->made_from(request.upload)) return {};

  Running* running = find(identity.database, request.upload);
  if (running == nullptr) {
    REGROW_TRY(may_begin(identity.database, request));
  } else {
    running->last_heard = now;
    const PageId next = running->upload.next_page();
    // A repeated range may hold newer pages. The first copy is as good, because it is stored with its own
    // minLSN.
    if (request.first_page < next) return {};
    if (request.first_page > next) {
      return fail(Errc::gap, "the range at page {} leaves a hole; send the one at page {} first",
                  request.first_page.value, next.value);
    }
  }

  REGROW_LET(range, encode_range(identity.database, request.first_page, request.min_lsn, request.pages));
  if (running == nullptr) running = &begin(*database, request.upload, now);
  const auto page_count = static_cast<std::uint32_t>(request.pages.size() / kPageBytes);
  if (Status appended = running->upload.append(range, page_count, request.min_lsn); !appended) {
    return discard(identity.database, appended.error());
  }
  return {};
}

Result<std::shared_ptr<const Backup>> Uploads::finish(Identity identity, const FinishBackup& request,
                                                      std::int64_t unix_ms) {
  REGROW_LET(database, catalog_.view()->find(identity));
  if (auto finished = database->made_from(request.upload)) return finished;

  Running* running = find(identity.database, request.upload);
  if (running == nullptr) {
    if (request.page_count > 0) return not_running(identity.database, request.upload);
    Upload empty(files_, catalog_, *database, request.upload, image_file_bytes_);
    REGROW_TRY(empty.check(request));
    return empty.finish(request, unix_ms);
  }

  REGROW_TRY(running->upload.check(request));
  auto backup = running->upload.finish(request, unix_ms);
  if (!backup) return discard(identity.database, backup.error());
  running_.erase(identity.database);
  return backup;
}

void Uploads::discard_before(Identity identity) {
  const auto found = running_.find(identity.database);
  if (found == running_.end() || found->second.upload.epoch() >= identity.epoch) return;
  discard(identity.database, {Errc::wrong_identity, "its node has been replaced"});
}

void Uploads::discard_idle(Instant now) {
  for (auto next = running_.begin(); next != running_.end();) {
    const auto& [database, running] = *next++;
    if (now - running.last_heard < kUploadIdleLimit) continue;
    discard(database, {Errc::gap, fmt::format("nothing came for {} minutes", kUploadIdleLimit.count())});
  }
}

void Uploads::discard_all() {
  while (!running_.empty()) discard(running_.begin()->first, {Errc::gap, "backupd is stopping"});
}

Uploads::Running* Uploads::find(DatabaseId database, UploadId upload) {
  const auto found = running_.find(database);
  return found != running_.end() && found->second.upload.id() == upload ? &found->second : nullptr;
}

const Uploads::Discarded* Uploads::find_discarded(DatabaseId database, UploadId upload) const {
  for (const Discarded& discarded : discarded_) {
    if (discarded.database == database && discarded.upload == upload) return &discarded;
  }
  return nullptr;
}

Failure Uploads::not_running(DatabaseId database, UploadId upload) const {
  if (const Discarded* discarded = find_discarded(database, upload)) return Failure(discarded->reason);
  return fail(Errc::gap, "backupd lacks the start of this upload, and may have restarted; back up again");
}

Status Uploads::may_begin(DatabaseId database, const StorePages& request) const {
  const bool replaces = running_.contains(database);
  // A late copy of an old upload's first range must not end its successor.
  if (request.first_page != PageId{} || (replaces && find_discarded(database, request.upload) != nullptr)) {
    return not_running(database, request.upload);
  }
  if (!replaces && running_.size() >= kMaxUploads) {
    return fail(Errc::busy, "backupd is taking {} other backups; try again later", running_.size());
  }
  return {};
}

Uploads::Running& Uploads::begin(const Database& database, UploadId upload, Instant now) {
  const DatabaseId id = database.identity.database;
  if (running_.contains(id)) discard(id, {Errc::gap, "another upload of the database began"});
  REGROW_ASSERT(running_.size() < kMaxUploads);
  Running running{Upload(files_, catalog_, database, upload, image_file_bytes_), now};
  return running_.emplace(id, std::move(running)).first->second;
}

Failure Uploads::discard(DatabaseId database, const Error& cause) {
  Upload& upload = running_.at(database).upload;
  upload.discard();
  Failure reason =
      fail(cause.code, "backupd discarded an unfinished backup of database {:016x}: {}; {}", database.value,
           cause.message,
           cause.code == Errc::no_space ? "free space in backup.dir, then back up again" : "back up again");
  log::warning("{}", reason.value().message);
  discarded_.push_front({database, upload.id(), reason.value()});
  if (discarded_.size() > kRememberedDiscards) discarded_.pop_back();
  running_.erase(database);
  return reason;
}

}  // namespace regrow::backupd
