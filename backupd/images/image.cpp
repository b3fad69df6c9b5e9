#include "backupd/images/image.hpp"

#include <algorithm>
#include <numeric>

#include "common/format/checksum.hpp"
#include "common/format/page.hpp"

namespace regrow::backupd {
namespace {

constexpr std::size_t kFirstPageAt = 8;
constexpr std::size_t kPageCountAt = 12;
constexpr std::size_t kMinLsnAt = 16;
constexpr std::size_t kBlockSizesAt = 24;
constexpr std::size_t kBlockContentBytes = kImageBlockPages * kPageBytes;

static_assert(kBlockHeaderBytes + kBlockContentBytes <= UINT16_MAX);

std::uint64_t index_checksum(ByteView range, DatabaseId database) {
  return checksum(range.substr(kFirstPageAt, kRangeIndexBytes - kFirstPageAt), database.value);
}

}  // namespace

std::size_t RangeIndex::offset_of(std::uint32_t block) const {
  return std::accumulate(block_bytes.begin(), block_bytes.begin() + block, kRangeIndexBytes);
}

Result<EncodedRange> encode_range(DatabaseId database, PageId first, Lsn min_lsn, ByteView pages) {
  const auto page_count = static_cast<std::uint32_t>(pages.size() / kPageBytes);
  REGROW_ASSERT(page_count > 0 && page_count <= kBackupRangePages && pages.size() % kPageBytes == 0);

  EncodedRange range;
  Bytes& out = range.bytes;
  out.reserve(kRangeIndexBytes + kRangeBlocks * kBlockHeaderBytes + pages.size());
  out.resize(kRangeIndexBytes);
  store(out.data() + kFirstPageAt, first);
  store(out.data() + kPageCountAt, page_count);
  store(out.data() + kMinLsnAt, min_lsn);

  Bytes contents;
  PageId expected = first;
  for (std::size_t block = 0; block * kBlockContentBytes < pages.size(); ++block) {
    contents = pages.substr(block * kBlockContentBytes, kBlockContentBytes);
    for (std::size_t at = 0; at < contents.size(); at += kPageBytes, ++expected) {
      const Page page(contents.data() + at);
      if (page.id() != expected) {
        return fail(Errc::invalid_argument,
                    "page {} was sent in the place of page {}; run `regrow check`, then back up again",
                    page.id().value, expected.value);
      }
      range.newest_page_lsn = std::max(range.newest_page_lsn, page.lsn());
      // A page's own checksum field means nothing in a backup, because the block's checksum covers the page.
      store(page.data(), std::uint64_t{0});
    }
    const std::size_t start = out.size();
    append_block(out, database, Codec::lz4, contents);
    store(out.data() + kBlockSizesAt + block * sizeof(std::uint16_t),
          static_cast<std::uint16_t>(out.size() - start));
  }
  range.index_checksum = index_checksum(out, database);
  store(out.data(), range.index_checksum);
  return range;
}

Result<RangeIndex> decode_range_index(ByteView bytes, DatabaseId database) {
  if (bytes.size() < kRangeIndexBytes ||
      load<std::uint64_t>(bytes.data()) != index_checksum(bytes, database)) {
    return fail(Errc::corrupt, "a block index is damaged, or belongs to another database");
  }
  const auto first = load<PageId>(bytes.data() + kFirstPageAt);
  return RangeIndex{load<std::uint64_t>(bytes.data()),
                    {first, first + load<std::uint32_t>(bytes.data() + kPageCountAt)},
                    load<decltype(RangeIndex::block_bytes)>(bytes.data() + kBlockSizesAt)};
}

}  // namespace regrow::backupd
