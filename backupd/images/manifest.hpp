#pragma once

// A manifest file describes one backup. It begins with its summary, of which the catalog keeps a copy:
//
//     0      file header (common/format/file_header.hpp); its position is the backup's id
//    64  u32 number of image files
//    68  u32 page count
//    72  u32 source
//    76  u32 zero
//    80  u64 upload id
//    88  i64 Unix time in milliseconds
//    96  u64 minLSN
//   104  u64 end LSN
//   112  u64 oldest open LSN
//   120  u64 the ancestor whose image files it uses, or 0 for the database's own
//   128  u64 size of the image files that were written for it
//   136      u64 number and u64 size of each image file that it uses
//        u64 checksum of all the above
//
// An entry for each range of 128 pages follows. A fetch reads entries singly:
//
//     0  u64 image file's number
//     8  u64 offset of the range in that file
//    16  u64 size of the range in that file
//    24  u64 minLSN of the range
//    32  u64 checksum of the range's block index, which ties the entry to those very bytes
//    40  u64 checksum of the above, seeded with the summary's checksum plus the range's number
//
// A clone's first manifest is a copy of one of its parent's, and names the same images. That copy is the
// clone's pin: an image stays for as long as any manifest names it, and so does the log that it needs.

#include <deque>
#include <vector>

#include "backupd/images/file_names.hpp"
#include "common/io/file_store.hpp"
#include "common/peers/backup.hpp"

namespace regrow::backupd {

enum class BackupSource : std::uint32_t { new_database, upload, roll_forward, ancestor };

struct ImageFile {
  ImageId id;
  std::uint64_t bytes = 0;
  friend bool operator==(const ImageFile&, const ImageFile&) = default;
};

// A manifest's summary. schemas/backup.capnp says what the LSNs mean.
struct Backup {
  Identity identity;
  Origin origin;
  BackupId id;
  BackupSource source = BackupSource::new_database;
  UploadId upload;
  std::int64_t unix_ms = 0;
  std::uint32_t page_count = 0;
  Lsn min_lsn;
  Lsn end_lsn;
  Lsn oldest_open_lsn;
  DatabaseId ancestor;
  std::uint64_t new_image_bytes = 0;
  std::vector<ImageFile> images;
  std::uint64_t checksum = 0;  // Of the summary. Set when the manifest is written or read.

  std::string file_name() const { return manifest_name(identity.database, id); }
  bool is_inherited() const { return ancestor != DatabaseId{}; }
  // The database whose id is in the names and the checksums of this backup's images.
  DatabaseId owner() const { return is_inherited() ? ancestor : identity.database; }
  std::string image_name(ImageId image) const { return backupd::image_name(owner(), image); }
  void add_new_images(const std::vector<ImageFile>& written);

  std::uint32_t range_count() const;
  PageRange pages_of(std::uint32_t range) const;
  std::uint64_t image_bytes() const;
  std::uint64_t manifest_bytes() const;
  // The backup as callers see it.
  BackupInfo info() const;
  friend bool operator==(const Backup&, const Backup&) = default;
};

// Where one range of 128 pages is stored, and up to which LSN it is complete.
struct RangeEntry {
  ImageId image;
  std::uint64_t offset = 0;
  Lsn min_lsn;
  std::uint64_t index_checksum = 0;
  std::uint64_t bytes = 0;
  friend bool operator==(const RangeEntry&, const RangeEntry&) = default;
};

using RangeEntries = std::deque<RangeEntry>;

Bytes encode_summary(const Backup& backup);
Result<Backup> decode_summary(ByteView bytes);

// Publishes the manifest, and returns the backup with its checksum.
Result<Backup> write_manifest(FileStore& files, Backup backup, const RangeEntries& ranges);

// Also checks the file's name and size against the summary. A later format version gives invalid_argument.
Result<Backup> read_summary(FileStore& files, const FileStore::Entry& file);

Result<RangeEntry> read_range_entry(FileStore& files, const Backup& backup, std::uint32_t range);
// Checks every byte of the manifest.
Result<RangeEntries> read_range_entries(FileStore& files, const Backup& backup);

}  // namespace regrow::backupd
