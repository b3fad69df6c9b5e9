#pragma once

#include <atomic>

#include "backupd/images/image.hpp"
#include "backupd/images/manifest.hpp"

namespace regrow::backupd {

// The number of a database's last image file. Uploads and roll-forward draw on it from their own threads.
using ImageCounter = std::shared_ptr<std::atomic<std::uint64_t>>;

// Writes the ranges of one backup into new image files. The files must outlive it. Destroying it leaves its
// published images to the sweep at the next start, as a crash would.
class ImageWriter {
 public:
  ImageWriter(FileStore& files, Identity identity, const Origin& origin, ImageCounter counter,
              std::uint64_t image_file_bytes);

  // After a failure of either, only discard may be called.
  Result<RangeEntry> append(const EncodedRange& range, Lsn min_lsn);
  Result<std::vector<ImageFile>> finish();

  void discard();

 private:
  Status begin_image();
  Status publish_image();

  FileStore* files_;
  Identity identity_;
  Origin origin_;
  ImageCounter counter_;
  std::uint64_t image_file_bytes_;
  std::vector<ImageFile> images_;
  std::unique_ptr<FileStore::Draft> draft_;  // Of the last image, until it is published.
};

}  // namespace regrow::backupd
