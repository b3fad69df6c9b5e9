#include "backupd/images/image_reader.hpp"

#include <algorithm>

namespace regrow::backupd {
namespace {

constexpr std::uint64_t kGuessBytes = 24 * kKiB;
constexpr std::uint32_t kPassAheadPages = 8 * kBackupRangePages;

// A missing file is reported as corrupt, because not_found would tell the caller that there is no such
// backup.
Failure unreadable(FileStore& files, const Backup& backup, const std::string& file, const Error& error) {
  const Error cause = blame(files, file, error);
  if (cause.code == Errc::unavailable) return Failure(cause);
  return fail(cause.code == Errc::not_found ? Errc::corrupt : cause.code,
              "backup {} cannot be read from {}: {}; put the file back and restart backupd, or run `regrow "
              "backup create`",
              backup.id.value, file, cause.message);
}

}  // namespace

std::vector<ByteView> Images::blocks() const {
  std::vector<ByteView> all;
  for (const Bytes& extent : extents) {
    for (ByteReader in(extent); !in.at_end();) all.push_back(in.bytes(block_size(in.rest()).value()));
  }
  return all;
}

Result<Images> ImageReader::read(const Backup& backup, PageRange pages) {
  REGROW_ASSERT(!pages.empty());
  const PageId stored_end = std::min(pages.end, PageId{backup.page_count});
  // Pages beyond the backup's page count are known to be absent only as of the backup's own minLSN, so an
  // answer that includes such pages is complete only up to that LSN (R3).
  Images images{
      backup.id, stored_end < pages.end ? backup.min_lsn : Lsn::max(), backup.page_count, {}, backup.owner()};

  if (files_.is_remote() && pages.begin + kImageBlockPages < stored_end)
    read_ranges_ahead(backup, {pages.begin, stored_end});
  for (PageId next = pages.begin; next < stored_end;) {
    REGROW_LET(range, locate(backup, range_of(next)));
    const PageRange part{next, std::min(stored_end, range->index.pages.end)};
    Result<Bytes> blocks = read_blocks(*range, part);
    if (!blocks)
      return unreadable(files_, backup, image_name(range->owner, range->entry.image), blocks.error());
    images.extents.push_back(std::move(*blocks));
    images.min_lsn = std::min(images.min_lsn, range->entry.min_lsn);
    next = part.end;
  }
  return images;
}

void ImageReader::read_ahead(std::span<const Wanted> pages) {
  std::vector<Wanted> without_index;
  for (const auto& [backup, page] : pages) {
    if (page.value >= backup->page_count) continue;
    if (const CachedRange* range = find(*backup, range_of(page))) {
      read_block_ahead(*range, page);
    } else if (const Result<RangeEntry> entry = read_range_entry(files_, *backup, range_of(page))) {
      files_.read_ahead(backup->image_name(entry->image), entry->offset, kRangeIndexBytes);
      if (files_.is_remote()) read_likely_block_ahead(*backup, *entry, page);
      without_index.push_back({backup, page});
    }
  }
  for (const auto& [backup, page] : without_index) {
    if (const auto range = locate(*backup, range_of(page))) read_block_ahead(**range, page);
  }
}

void ImageReader::read_ranges_of(std::span<const Wanted> pages) {
  for (const auto& [backup, page] : pages) {
    if (const CachedRange* range = find(*backup, range_of(page)))
      files_.read_ahead(backup->image_name(range->entry.image), range->entry.offset, range->entry.bytes);
  }
}

// Guesses where a page lies, since the pages of a range compress about alike. A right guess saves the round
// trip of waiting for the range's index first.
void ImageReader::read_likely_block_ahead(const Backup& backup, const RangeEntry& entry, PageId page) {
  const PageRange pages = backup.pages_of(range_of(page));
  const std::uint64_t middle = entry.bytes * (page - pages.begin) / pages.size();
  const std::uint64_t begin = middle - std::min(middle, kGuessBytes);
  files_.read_ahead(backup.image_name(entry.image), entry.offset + begin,
                    std::min(middle + kGuessBytes, entry.bytes) - begin);
}

// Announces the ranges of these pages to a bucket, with one request for ranges that lie side by side in a
// file. During a sequential pass it also reads further ahead. A pass is still recognised if it skips some
// pages, or if scattered reads come between its own.
void ImageReader::read_ranges_ahead(const Backup& backup, PageRange pages) {
  const auto follows = [&](PageId end) { return end <= pages.begin && pages.begin - end < kPassAheadPages; };
  const bool is_pass = follows(pass_end_) || last_end_ == pages.begin;
  last_end_ = pages.end;
  if (is_pass) {
    pass_end_ = pages.end;
    // The read-ahead advances in whole steps, so that the requests stay large.
    const std::uint64_t end = (pages.end.value / kPassAheadPages + 2ULL) * kPassAheadPages;
    pages.end = PageId{static_cast<std::uint32_t>(std::min<std::uint64_t>(end, backup.page_count))};
  }
  std::vector<RangeEntry> extents;
  for (std::uint32_t range = range_of(pages.begin); range <= range_of(PageId{pages.end.value - 1}); ++range) {
    const Result<RangeEntry> entry = read_range_entry(files_, backup, range);
    if (!entry) break;
    if (extents.empty() || extents.back().image != entry->image ||
        extents.back().offset + extents.back().bytes != entry->offset) {
      extents.push_back({entry->image, entry->offset});
    }
    extents.back().bytes += entry->bytes;
  }
  for (const RangeEntry& extent : extents)
    files_.read_ahead(backup.image_name(extent.image), extent.offset, extent.bytes);
}

void ImageReader::read_block_ahead(const CachedRange& range, PageId page) {
  const std::uint32_t block = range.index.block_of(page);
  files_.read_ahead(image_name(range.owner, range.entry.image),
                    range.entry.offset + range.index.offset_of(block), range.index.block_bytes[block]);
}

const ImageReader::CachedRange* ImageReader::find(const Backup& backup, std::uint32_t range) const {
  const auto found = cache_.find(slot_of(backup, range));
  if (found == cache_.end()) return nullptr;
  const CachedRange& cached = found->second;
  return cached.backup_checksum == backup.checksum && range_of(cached.index.pages.begin) == range ? &cached
                                                                                                  : nullptr;
}

Result<const ImageReader::CachedRange*> ImageReader::locate(const Backup& backup, std::uint32_t range) {
  if (const CachedRange* cached = find(backup, range)) return cached;
  const DatabaseId database = backup.owner();
  const Result<RangeEntry> entry = read_range_entry(files_, backup, range);
  if (!entry) return unreadable(files_, backup, backup.file_name(), entry.error());
  const Result<RangeIndex> index = read_index(backup, range, *entry);
  if (!index) return unreadable(files_, backup, image_name(database, entry->image), index.error());
  return &(cache_[slot_of(backup, range)] = {database, backup.checksum, *entry, *index});
}

Result<RangeIndex> ImageReader::read_index(const Backup& backup, std::uint32_t range,
                                           const RangeEntry& entry) {
  const DatabaseId database = backup.owner();
  REGROW_LET(bytes, files_.read(image_name(database, entry.image), entry.offset, kRangeIndexBytes));
  REGROW_LET(index, decode_range_index(bytes, database));
  if (index.checksum != entry.index_checksum || index.pages != backup.pages_of(range)) {
    return fail(Errc::corrupt, "it is not the file that the manifest describes");
  }
  return index;
}

Result<Bytes> ImageReader::read_blocks(const CachedRange& range, PageRange pages) {
  const RangeIndex& index = range.index;
  const std::uint32_t first = index.block_of(pages.begin);
  const std::uint32_t end = index.block_of(PageId{pages.end.value - 1}) + 1;
  const std::size_t offset = index.offset_of(first);
  REGROW_LET(bytes, files_.read(image_name(range.owner, range.entry.image), range.entry.offset + offset,
                                index.offset_of(end) - offset));
  ByteReader blocks(bytes);
  for (std::uint32_t block = first; block < end; ++block) {
    REGROW_TRY(verify_block(blocks.bytes(index.block_bytes[block]), range.owner));
  }
  return std::move(bytes);
}

}  // namespace regrow::backupd
