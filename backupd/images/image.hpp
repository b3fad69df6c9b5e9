#pragma once

// An image file is a file header (common/format/file_header.hpp) and then ranges, one after another. A range
// holds 128 pages from a multiple of 128 on; the last range of a backup may hold fewer.
//
//     0  u64 checksum of the rest of this index, seeded with the database id
//     8  u32 first page
//    12  u32 page count
//    16  u64 minLSN at the time of writing
//    24  u16 size of each of 128 blocks, or 0 past the last one
//   280      the image blocks (common/format/image_block.hpp)

#include <array>

#include "common/format/image_block.hpp"

namespace regrow::backupd {

inline constexpr std::uint32_t kRangeBlocks = kBackupRangePages / kImageBlockPages;
inline constexpr std::size_t kRangeIndexBytes = 24 + kRangeBlocks * sizeof(std::uint16_t);

inline std::uint32_t range_of(PageId page) { return page.value / kBackupRangePages; }

// The decoded start of a stored range, which says where each of its blocks lies.
struct RangeIndex {
  std::uint64_t checksum = 0;
  PageRange pages;
  std::array<std::uint16_t, kRangeBlocks> block_bytes{};

  std::uint32_t block_of(PageId page) const { return (page - pages.begin) / kImageBlockPages; }
  // The offset of a block from the start of the range. `block` may be one past the last.
  std::size_t offset_of(std::uint32_t block) const;
};

// A range as it goes into an image file: its index, and then its blocks.
struct EncodedRange {
  Bytes bytes;
  std::uint64_t index_checksum = 0;
  Lsn newest_page_lsn;
};

// Compresses 1 to 128 whole pages. A page whose id does not match its position gives invalid_argument.
Result<EncodedRange> encode_range(DatabaseId database, PageId first, Lsn min_lsn, ByteView pages);

Result<RangeIndex> decode_range_index(ByteView bytes, DatabaseId database);

}  // namespace regrow::backupd
