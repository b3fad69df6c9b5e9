#pragma once

#include <unordered_map>

#include "backupd/images/image.hpp"
#include "backupd/images/manifest.hpp"

namespace regrow::backupd {

// Pages of a backup, as they are stored.
struct Images {
  BackupId backup;
  Lsn min_lsn;
  std::uint32_t page_count = 0;  // The backup's.
  std::vector<Bytes> extents;    // Each holds whole, verified blocks, one after another.
  DatabaseId owner;

  // The views point into `extents`.
  std::vector<ByteView> blocks() const;
};

// Reads pages from image files: one read for each range whose index is cached, and three for any other.
// One thread uses it. The files must outlive it.
class ImageReader {
 public:
  ImageReader(FileStore& files, std::size_t max_cached_ranges) : files_(files), slots_(max_cached_ranges) {}

  // A damaged or missing file gives corrupt. Every error names its file.
  Result<Images> read(const Backup& backup, PageRange pages);

  // Lets the disk work on the first page of many reads at once. Errors are left for those reads to find.
  struct Wanted {
    const Backup* backup;
    PageId page;
  };
  void read_ahead(std::span<const Wanted> pages);
  // The same for all of their ranges, which a restore asks for next.
  void read_ranges_of(std::span<const Wanted> pages);

  std::size_t cached_ranges() const { return cache_.size(); }

 private:
  struct CachedRange {
    DatabaseId owner;
    std::uint64_t backup_checksum = 0;  // Which covers the database and the backup's id.
    RangeEntry entry;
    RangeIndex index;
  };

  std::size_t slot_of(const Backup& backup, std::uint32_t range) const {
    return (backup.checksum % slots_ + range) % slots_;
  }
  // These pointers last until the next call.
  const CachedRange* find(const Backup& backup, std::uint32_t range) const;
  Result<const CachedRange*> locate(const Backup& backup, std::uint32_t range);
  Result<RangeIndex> read_index(const Backup& backup, std::uint32_t range, const RangeEntry& entry);
  void read_likely_block_ahead(const Backup& backup, const RangeEntry& entry, PageId page);
  void read_ranges_ahead(const Backup& backup, PageRange pages);
  void read_block_ahead(const CachedRange& range, PageId page);
  Result<Bytes> read_blocks(const CachedRange& range, PageRange pages);

  FileStore& files_;
  std::size_t slots_;
  // Of the last read of many pages, and of the last that was part of a pass over all.
  PageId last_end_;
  PageId pass_end_;
  // By slot. A range can be in one slot only, and adjacent ranges have adjacent slots, so a backup that fits
  // never evicts its own ranges, and a hit needs no bookkeeping.
  std::unordered_map<std::size_t, CachedRange> cache_;
};

}  // namespace regrow::backupd
