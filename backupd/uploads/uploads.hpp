#pragma once

#include "backupd/base/limits.hpp"
#include "backupd/uploads/upload.hpp"
#include "common/io/ports.hpp"

namespace regrow::backupd {

// The backups that nodes are uploading, at most one for each database. Any request may be repeated, or come
// late. A refused request changes nothing, but a failed write discards its upload, which frees the space. The
// writer actor owns this. The FileStore and the catalog must outlive it.
class Uploads {
 public:
  Uploads(FileStore& files, Catalog& catalog, std::uint64_t image_file_bytes = kImageFileBytes)
      : files_(files), catalog_(catalog), image_file_bytes_(image_file_bytes) {}

  Status store(Identity identity, const StorePages& request, Instant now);
  Result<std::shared_ptr<const Backup>> finish(Identity identity, const FinishBackup& request,
                                               std::int64_t unix_ms);

  // Discards the database's upload if an earlier epoch began it (R11).
  void discard_before(Identity identity);
  void discard_idle(Instant now);
  void discard_all();

 private:
  struct Running {
    Upload upload;
    Instant last_heard;
  };

  struct Discarded {
    DatabaseId database;
    UploadId upload;
    Error reason;
  };

  Running* find(DatabaseId database, UploadId upload);
  const Discarded* find_discarded(DatabaseId database, UploadId upload) const;
  Failure not_running(DatabaseId database, UploadId upload) const;
  Status may_begin(DatabaseId database, const StorePages& request) const;
  Running& begin(const Database& database, UploadId upload, Instant now);
  Failure discard(DatabaseId database, const Error& cause);

  FileStore& files_;
  Catalog& catalog_;
  std::uint64_t image_file_bytes_;
  std::map<DatabaseId, Running> running_;
  std::deque<Discarded> discarded_;  // Newest first. Kept to tell late requests the true reason.
};

}  // namespace regrow::backupd
