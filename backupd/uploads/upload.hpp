#pragma once

#include "backupd/catalog/catalog.hpp"
#include "backupd/images/image.hpp"

namespace regrow::backupd {

// One backup on its way from the node into image files. Uploads owns it. Its ranges are unbroken from page 0,
// and the catalog hears of the backup only in `finish`. The FileStore and the catalog must outlive it.
class Upload {
 public:
  Upload(FileStore& files, Catalog& catalog, const Database& database, UploadId id,
         std::uint64_t image_file_bytes);

  UploadId id() const { return backup_.upload; }
  Epoch epoch() const { return backup_.identity.epoch; }
  PageId next_page() const { return PageId{backup_.page_count}; }

  // Adds the range at next_page(). After a failure here or in finish, only discard may be called.
  Status append(const EncodedRange& range, std::uint32_t page_count, Lsn min_lsn);

  // Whether the request agrees with what was stored.
  Status check(const FinishBackup& request) const;
  Result<std::shared_ptr<const Backup>> finish(const FinishBackup& request, std::int64_t unix_ms);

  void discard() { images_.discard(); }

 private:
  Catalog& catalog_;
  ImageWriter images_;
  Backup backup_;
  RangeEntries ranges_;
  Lsn newest_page_lsn_;
};

}  // namespace regrow::backupd
