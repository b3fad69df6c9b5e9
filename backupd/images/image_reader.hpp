#pragma once

#include <unordered_map>

#include "backupd/images/image.hpp"
#include "backupd/images/manifest.hpp"

namespace regrow::backupd {

// Pages of a backup, still compressed: an ImagesView that owns its bytes.
struct Images {
  BackupId backup;
  Lsn min_lsn;
  std::uint32_t page_count = 0;  // Of the whole backup.
  std::vector<Bytes> extents;    // Each holds whole, verified blocks, one after another.
  DatabaseId owner;

  // The views point into `extents`.
  std::vector<ByteView> blocks() const;
};

// Reads pages from image files, and verifies them. A range takes one read if its index is cached, and
// otherwise three: the manifest's entry, the index and the blocks. Each reader actor and each roll-forward
// owns an ImageReader, and uses it on one thread. Files never change (R6), so the cache is never stale. The
// FileStore must outlive the reader.
class ImageReader {
 public:
  ImageReader(FileStore& files, std::size_t max_cached_ranges) : files_(files), slots_(max_cached_ranges) {
    REGROW_ASSERT(slots_ > 0);
  }

  // A damaged or missing file gives corrupt. Every error names its file.
  Result<Images> read(const Backup& backup, PageRange pages);

  // Tells the store of many single pages that are about to be read, so that it can fetch them at once. Errors
  // are left for `read` to find.
  struct Wanted {
    const Backup* backup;
    PageId page;
  };
  void read_ahead(std::span<const Wanted> pages);
  // Does the same for the whole ranges of these pages, which a restore asks for next.
  void read_ranges_of(std::span<const Wanted> pages);

  std::size_t cached_ranges() const { return cache_.size(); }

 private:
  struct CachedRange {
    DatabaseId owner;
    std::uint64_t backup_checksum = 0;  // Identifies the backup, and so the database too.
    RangeEntry entry;
    RangeIndex index;
  };

  std::size_t slot_of(const Backup& backup, std::uint32_t range) const {
    return (backup.checksum % slots_ + range) % slots_;
  }
  // The pointers from `find` and `locate` last until the next `locate`.
  const CachedRange* find(const Backup& backup, std::uint32_t range) const;
  Result<const CachedRange*> locate(const Backup& backup, std::uint32_t range);
  Result<RangeIndex> read_index(const Backup& backup, std::uint32_t range, const RangeEntry& entry);
  void read_likely_block_ahead(const Backup& backup, const RangeEntry& entry, PageId page);
  void read_ranges_ahead(const Backup& backup, PageRange pages);
  void read_block_ahead(const CachedRange& range, PageId page);
  Result<Bytes> read_blocks(const CachedRange& range, PageRange pages);

  FileStore& files_;
  std::size_t slots_;
  // Where the last read of many pages ended, and where the last read ended that seemed part of a sequential
  // pass.
  PageId last_end_;
  PageId pass_end_;
  // Keyed by slot. A range can be in one slot only, and adjacent ranges have adjacent slots. So a backup that
  // fits never evicts its own ranges, and a hit needs no bookkeeping.
  std::unordered_map<std::size_t, CachedRange> cache_;
};

}  // namespace regrow::backupd
