#pragma once

#include <atomic>

#include "backupd/images/image.hpp"
#include "backupd/images/manifest.hpp"

namespace regrow::backupd {

// The number of a database's last image file. It is atomic because an upload and a roll-forward take numbers
// on different threads.
using ImageCounter = std::shared_ptr<std::atomic<std::uint64_t>>;

// Writes the ranges of one backup into new image files. An Upload or a RollForward owns the writer, and one
// thread uses it at a time. The FileStore must outlive it. Destroying the writer without `discard` leaves its
// published images to the sweep at the next start, as a crash would.
class ImageWriter {
 public:
  ImageWriter(FileStore& files, Identity identity, const Origin& origin, ImageCounter counter,
              std::uint64_t image_file_bytes);

  // After `append` or `finish` has failed, only `discard` may be called. Once `finish` has succeeded, all the
  // images are durable, so a manifest may name them (R6).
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
