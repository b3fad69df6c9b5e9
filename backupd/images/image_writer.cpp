#include "backupd/images/image_writer.hpp"

#include "common/format/file_header.hpp"
#include "common/telemetry/log.hpp"

namespace regrow::backupd {

ImageWriter::ImageWriter(FileStore& files, Identity identity, const Origin& origin, ImageCounter counter,
                         std::uint64_t image_file_bytes)
    : files_(&files),
      identity_(identity),
      origin_(origin),
      counter_(std::move(counter)),
      image_file_bytes_(image_file_bytes) {}

Result<RangeEntry> ImageWriter::append(const EncodedRange& range, Lsn min_lsn) {
  REGROW_ASSERT(range.bytes.size() > kRangeIndexBytes);
  if (!draft_) REGROW_TRY(begin_image());
  REGROW_TRY(draft_->append(range.bytes));
  ImageFile& image = images_.back();
  const RangeEntry entry{image.id, image.bytes, min_lsn, range.index_checksum, range.bytes.size()};
  image.bytes += entry.bytes;
  if (image.bytes >= image_file_bytes_) REGROW_TRY(publish_image());
  return entry;
}

Result<std::vector<ImageFile>> ImageWriter::finish() {
  if (draft_) REGROW_TRY(publish_image());
  return images_;
}

void ImageWriter::discard() {
  draft_.reset();
  for (const ImageFile& image : std::exchange(images_, {})) {
    const Status removed = files_->remove(image_name(identity_.database, image.id));
    if (!removed && removed.error().code != Errc::not_found) {
      log::warning("an unused image stays until the next start: {}", removed.error().message);
    }
  }
}

Status ImageWriter::begin_image() {
  const ImageId image{++*counter_};
  REGROW_LET(draft, files_->create(image_name(identity_.database, image)));
  draft_ = std::move(draft);
  images_.push_back({image, kFileHeaderBytes});
  return draft_->append(encode_file_header({FileKind::image, identity_, origin_, image.value}));
}

Status ImageWriter::publish_image() { return std::exchange(draft_, nullptr)->publish(); }

}  // namespace regrow::backupd
